import type { Connection, QuicError, Stream } from '../../index.js';
import { ConnectionError, ErrorCode, StreamError, timedOut } from '../errors.js';
import { Exchange } from '../exchange.js';
import {
  contentLength,
  fieldValue,
  isSafeMethod,
  parseRequestHead,
  responseFields,
  type Fields,
  type RequestHead,
} from '../fields.js';
import { encodeVarints, FrameType } from '../frames.js';
import { ABANDONED_REQUESTS_PER_SECOND, MAX_ABANDONED_REQUESTS, MAX_REMEMBERED_STREAMS } from '../limits.js';
import { parsePriority, type Priority } from '../priority.js';
import { Session, type SessionOptions } from '../session.js';

/** Each may be Infinity. They are checked once a second. */
export interface Timeouts {
  /** For a request's headers to arrive. 30 s by default. */
  headersTimeoutMs: number;
  /** For the next piece of a request's content, while the handler wants it. 60 s by default. */
  bodyTimeoutMs: number;
  /** For a connection with no request to get one. 120 s by default. */
  idleSessionTimeoutMs: number;
}

/** Answers with a status alone, without reading the rest of the request. */
export function refuse(exchange: Exchange, status: number): void {
  exchange.stopReading();
  exchange.setPriority(exchange.priority);
  exchange.sendHead(responseFields(status));
  exchange.end();
}

/** The server's end of HTTP/3. */
export class ServerSession extends Session {
  private nextStreamId = 0;
  private idleMs = 0;
  private abandonedCount = 0;
  /** PRIORITY_UPDATE frames that came before their request's head, which they override (RFC 9218, section 7). */
  private readonly earlyPriorities = new Map<number, Priority>();
  private readonly awaitingHandshake: (() => void)[] = [];

  constructor(
    connection: Connection,
    options: SessionOptions,
    private readonly dispatch: (exchange: Exchange, head: RequestHead) => void,
  ) {
    super(connection, true, options);
    connection.once('secure', () => {
      for (const proceed of this.awaitingHandshake.splice(0)) proceed();
    });
  }

  /** One timer serves all of a server's sessions, and calls this. */
  onTimePassed(elapsedMs: number, timeouts: Timeouts): void {
    this.abandonedCount = Math.max(0, this.abandonedCount - (ABANDONED_REQUESTS_PER_SECOND * elapsedMs) / 1000);
    if (this.exchanges.size === 0 && (this.idleMs += elapsedMs) > timeouts.idleSessionTimeoutMs) this.drain();
    for (const exchange of this.exchanges.values()) {
      const { state } = exchange.reader;
      // A handler that has answered and does not read on would otherwise hold the stream for good.
      const isHandlersTurn = exchange.isPaused && !exchange.stream.writableFinished;
      if (state === 'tunnel' || state === 'over' || isHandlersTurn) continue;
      exchange.waitedMs += elapsedMs;
      if (exchange.waitedMs > (state === 'head' ? timeouts.headersTimeoutMs : timeouts.bodyTimeoutMs))
        exchange.abort(timedOut());
    }
  }

  onHead(exchange: Exchange, section: Fields): void {
    const head = parseRequestHead(section);
    if (head.method === 'CONNECT') exchange.reader.expectTunnel();
    else exchange.reader.expectContent(contentLength(head.fields));

    const signalled = fieldValue(head.fields, 'priority');
    const updated = this.earlyPriorities.get(exchange.stream.id);
    if (updated) this.earlyPriorities.delete(exchange.stream.id);
    exchange.setPriority(updated ?? (signalled === undefined ? exchange.priority : parsePriority(signalled)));

    if (this.connection.handshakeComplete || isSafeMethod(head.method)) {
      this.dispatch(exchange, head);
      return;
    }
    // Early data may be a replay, and a replay cannot complete the handshake (RFC 8470, section 3).
    exchange.block();
    this.awaitingHandshake.push(() => {
      if (exchange.isReadOver) return;
      this.dispatch(exchange, head);
      exchange.onUnblocked();
    });
  }

  onPriorityUpdate(streamId: number, value: string): void {
    const exchange = this.exchanges.get(streamId);
    if (exchange && exchange.reader.state !== 'head') {
      exchange.setPriority(parsePriority(value));
      return;
    }
    if (!exchange && streamId < this.nextStreamId) return;
    if (this.earlyPriorities.set(streamId, parsePriority(value)).size <= MAX_REMEMBERED_STREAMS) return;
    const [oldestId] = this.earlyPriorities.keys();
    this.earlyPriorities.delete(oldestId);
  }

  /** A client's GOAWAY limits only pushes, and there are none. */
  onGoaway(): void {
    this.emit('goaway');
  }

  override onStreamError(exchange: Exchange, error: QuicError): void {
    const isAbandoned = !exchange.isHeadSent && !exchange.stream.destroyed;
    const isOversized = error instanceof StreamError && error.errorCode === ErrorCode.H3_EXCESSIVE_LOAD;
    if (isOversized && exchange.reader.state === 'head') refuse(exchange, 431);
    else exchange.abort(error);
    if (isAbandoned && ++this.abandonedCount > MAX_ABANDONED_REQUESTS) {
      this.fail(new ConnectionError('H3_EXCESSIVE_LOAD', 'the client abandons too many requests'));
    }
  }

  protected onRequestStream(stream: Stream): void {
    if (this.isDraining && stream.id >= this.nextStreamId) {
      stream.destroy(new StreamError('H3_REQUEST_REJECTED', 'the server is going away'));
      this.decoder.cancelStream(stream.id);
      return;
    }
    this.nextStreamId = Math.max(this.nextStreamId, stream.id + 4);
    this.idleMs = 0;
    this.exchanges.set(stream.id, new Exchange(this, stream, this));
  }

  /** RFC 9114, section 5.2. */
  protected override drain(): void {
    if (this.isDraining) return;
    this.sendControlFrame(FrameType.GOAWAY, encodeVarints(this.nextStreamId));
    super.drain();
  }
}

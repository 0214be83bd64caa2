import type { Connection, StreamPriority } from '../index.js';
import type { BufferSource } from './bytes.js';
import { DataStream } from './data-stream.js';
import { ErrorCode, toWireCode, WebTransportError } from './errors.js';
import type { FlowControl } from './flow-control.js';
import { Inbox } from './inbox.js';
import { MAX_UNTAKEN_STREAMS } from './limits.js';
import { SessionStream } from './session-stream.js';
import type { StreamKind } from './wire.js';

export interface WebTransportBidirectionalStream {
  readonly readable: ReadableStream<Uint8Array>;
  readonly writable: WritableStream<BufferSource>;
}

export interface WebTransportSendStreamOptions {
  /** Its place among all the streams of the connection. The default is that of an HTTP response: urgency 3. */
  priority?: StreamPriority;
  /** Sends its data on every path. */
  redundant?: boolean;
}

/** A stream from the peer that the application has yet to take. */
export interface Offer<T> {
  take(): T;
  refuse(): void;
}

export interface Inboxes {
  readonly bidirectional: Inbox<Offer<WebTransportBidirectionalStream>, WebTransportBidirectionalStream>;
  readonly unidirectional: Inbox<Offer<ReadableStream<Uint8Array>>, ReadableStream<Uint8Array>>;
}

/** A stream that has no urgency would wait for every HTTP response on the connection. */
const DEFAULT_PRIORITY: StreamPriority = { urgency: 3 };

export function createInboxes(): Inboxes {
  const create = <T>(): Inbox<Offer<T>, T> =>
    new Inbox(
      (offer) => offer.take(),
      (offer) => offer.refuse(),
    );
  return { bidirectional: create(), unidirectional: create() };
}

function bothDirections(stream: SessionStream): WebTransportBidirectionalStream {
  return { readable: stream.addReadable(), writable: stream.addWritable() };
}

/** The streams of an open session. */
export class StreamSet {
  private readonly streams = new Set<SessionStream>();
  /** One for each call that waits for QUIC to allow another stream. */
  private readonly openers = new Set<AbortController>();
  private endError: Error | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly sessionId: number,
    private readonly flow: FlowControl,
    private readonly inboxes: Inboxes,
  ) {}

  openBidirectional(options: WebTransportSendStreamOptions): Promise<WebTransportBidirectionalStream> {
    return this.open('bidirectional', options, bothDirections);
  }

  openUnidirectional(options: WebTransportSendStreamOptions): Promise<WritableStream<BufferSource>> {
    return this.open('unidirectional', options, (stream) => stream.addWritable());
  }

  onStream(stream: DataStream): void {
    if (stream.kind === 'unidirectional') {
      this.offer(stream, this.inboxes.unidirectional, (each) => each.addReadable());
    } else {
      stream.quic.setPriority(DEFAULT_PRIORITY);
      this.offer(stream, this.inboxes.bidirectional, bothDirections);
    }
  }

  /** Section 6. */
  end(error: Error): void {
    this.endError = error;
    for (const stream of this.streams) stream.abort(error);
    for (const opener of this.openers) opener.abort(error);
    this.flow.wakeAll();
  }

  private async open<T>(
    kind: StreamKind,
    options: WebTransportSendStreamOptions,
    wrap: (stream: SessionStream) => T,
  ): Promise<T> {
    const { credit } = this.flow[kind];
    while (!this.endError && credit.take(1) === 0) await credit.changed();
    this.throwIfEnded();
    const opener = new AbortController();
    this.openers.add(opener);
    try {
      const quic = await this.connection.openStream({
        unidirectional: kind === 'unidirectional',
        priority: { ...DEFAULT_PRIORITY, ...options.priority },
        signal: opener.signal,
      });
      const stream = new DataStream(quic);
      quic.redundant = options.redundant ?? false;
      stream.writeHeader(this.sessionId);
      if (opener.signal.aborted) stream.abort(ErrorCode.WT_SESSION_GONE);
      this.throwIfEnded();
      const added = this.add(stream);
      const result = wrap(added);
      added.start();
      return result;
    } catch (error) {
      credit.refund(1);
      throw this.endError ?? error;
    } finally {
      this.openers.delete(opener);
    }
  }

  private offer<T>(stream: DataStream, inbox: Inbox<Offer<T>, T>, wrap: (stream: SessionStream) => T): void {
    const { window } = this.flow[stream.kind];
    window.use(1);
    if (this.endError || (!this.flow.isEnabled && inbox.items.length >= MAX_UNTAKEN_STREAMS)) {
      stream.abort(this.endError ? ErrorCode.WT_SESSION_GONE : ErrorCode.WT_BUFFERED_STREAM_REJECTED);
      return;
    }
    // The peer may open another when this one is over and has left the queue, in either order.
    let holds = 2;
    const release = (): void => window.release(--holds === 0 ? 1 : 0);
    const added = this.add(stream, release);
    const result = wrap(added);
    inbox.push({
      take() {
        release();
        return result;
      },
      refuse() {
        const reason = new WebTransportError('the application takes no streams');
        release();
        added.abort(reason, toWireCode(reason));
      },
    });
    added.start();
  }

  private add(stream: DataStream, onOver?: () => void): SessionStream {
    const added: SessionStream = new SessionStream(stream, this.flow.data, () => {
      this.streams.delete(added);
      onOver?.();
    });
    this.streams.add(added);
    return added;
  }

  private throwIfEnded(): void {
    if (this.endError) throw this.endError;
  }
}

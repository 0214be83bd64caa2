import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { Duplex, type DuplexOptions } from 'node:stream';
import { CapsuleBacklog, CapsuleReader, DATAGRAM_CAPSULE } from './capsules.js';
import type { ContentSink, WriteCallback } from './channel.js';
import { cancelled, StreamError } from './errors.js';
import type { Exchange } from './exchange.js';
import { appendHeaders, toHeaders, type Fields } from './fields.js';
import { encodeFrame } from './frames.js';
import { MAX_CAPSULE_BACKLOG_BYTES } from './limits.js';
import type { DatagramOptions, Session } from './session.js';

const READ_ONLY = { writable: false } as DuplexOptions;

function ignore(): void {
  // With a listener for 'error', a peer cannot crash the process.
}

/**
 * The content of a request and of its response as a Duplex: what a client holds for any request, and a server for a
 * CONNECT. Besides a stream's events it emits `trailers`, `stopSending`, `datagram` and `capsule`.
 */
export abstract class RequestStream extends Duplex {
  /** The peer's trailers, once they have come. */
  trailers: IncomingHttpHeaders | undefined;
  /** @internal */
  protected exchange: Exchange | undefined;
  /** @internal */
  protected outgoingTrailers: Fields | undefined;
  private capsules: CapsuleReader | undefined;
  private backlog: CapsuleBacklog | undefined;
  /** A write that came before the head could be sent. */
  private heldWrite: (() => void) | undefined;

  /** @internal */
  protected constructor(
    readonly session: Session,
    private readonly hasContent: boolean,
  ) {
    super(hasContent ? undefined : READ_ONLY);
    this.on('error', ignore);
  }

  /** The QUIC stream's ID. A client's is undefined until the request has been sent. */
  get id(): number | undefined {
    return this.exchange?.stream.id;
  }

  /** The largest datagram that goes unreliably, in a QUIC DATAGRAM frame; 0 if none does. */
  get maxDatagramBytes(): number {
    return this.id === undefined ? 0 : Math.max(0, this.session.maxDatagramBytes(this.id));
  }

  /** Sets the trailers that `end` will send. */
  addTrailers(headers: OutgoingHttpHeaders): void {
    this.outgoingTrailers = appendHeaders([], headers);
  }

  /**
   * Reads the incoming content as capsules (RFC 9297): a DATAGRAM capsule emits `datagram`, one of `types` emits
   * `capsule`, and the rest are skipped.
   */
  useCapsules(types: readonly number[] = []): void {
    const capsules = new CapsuleReader(types, (type, payload) => {
      if (this.destroyed) return;
      if (type === DATAGRAM_CAPSULE) this.emit('datagram', payload);
      else this.emit('capsule', type, payload);
    });
    this.capsules = capsules;
    const guard = (read: (chunk: Buffer) => void) => (chunk: Buffer) => {
      try {
        read(chunk);
      } catch (error) {
        if (!(error instanceof StreamError)) throw error;
        this.destroy(error);
      }
    };
    this.on(
      'data',
      guard((chunk) => capsules.push(chunk)),
    );
    this.prependListener(
      'end',
      guard(() => capsules.end()),
    );
  }

  /** Returns what `write` does. */
  sendCapsule(type: number, payload: Uint8Array): boolean {
    return this.write(encodeFrame(type, payload));
  }

  /**
   * Sends an HTTP datagram, and returns false if it was dropped at once. After `useCapsules`, one that cannot go in a
   * QUIC DATAGRAM frame goes as a capsule, as does one with `capsule: true`.
   */
  sendDatagram(payload: Uint8Array, options: DatagramOptions = {}): boolean {
    const { exchange, session } = this;
    if (!exchange || !this.writable || session.connection.closed) return false;
    const { id, unsentBytes } = exchange.stream;
    if (!options.capsule && payload.length <= session.maxDatagramBytes(id))
      return session.sendDatagram(id, payload, options);
    if (!this.capsules || this.writableLength > MAX_CAPSULE_BACKLOG_BYTES) return false;
    const backlog = (this.backlog ??= new CapsuleBacklog());
    const nowMs = session.connection.clock.nowMs();
    if (backlog.waitedMs(unsentBytes + this.writableLength, nowMs) > (options.maxWaitMs ?? Infinity)) return false;
    backlog.add(payload.length, nowMs);
    this.sendCapsule(DATAGRAM_CAPSULE, payload);
    return true;
  }

  override _read(): void {
    this.exchange?.resume();
  }

  override _write(chunk: Buffer, encoding: BufferEncoding, callback: WriteCallback): void {
    if (this.exchange?.isHeadSent) this.exchange.write(chunk, this.unlessFailed(callback));
    else this.heldWrite = () => this._write(chunk, encoding, callback);
  }

  override _final(callback: WriteCallback): void {
    if (this.exchange?.isHeadSent) this.exchange.end(undefined, this.outgoingTrailers, this.unlessFailed(callback));
    else this.heldWrite = () => this._final(callback);
  }

  override _destroy(error: Error | null, callback: WriteCallback): void {
    const { exchange } = this;
    const isOver = exchange?.isReadOver && exchange.stream.writableFinished;
    if (!isOver) exchange?.abort(error ?? cancelled());
    callback(error);
  }

  /** @internal */
  protected attach(exchange: Exchange, isConnect: boolean): void {
    this.exchange = exchange;
    exchange.sink = new DuplexSink(this, exchange);
    if (isConnect) exchange.sink.onDatagram = (payload) => this.emit('datagram', payload);
  }

  /** @internal Sends the head, and after it whatever was written meanwhile. */
  protected sendHead(exchange: Exchange, fields: Fields): void {
    const { heldWrite } = this;
    this.heldWrite = undefined;
    exchange.sendHead(fields);
    if (heldWrite) heldWrite();
    else if (this.hasContent) exchange.flush();
    else exchange.end();
  }

  /** A failed write is followed by `onAbort`, which knows the cause. */
  private unlessFailed(callback: WriteCallback): WriteCallback {
    return (error) => {
      if (!error || this.destroyed) callback(error);
    };
  }
}

class DuplexSink implements ContentSink {
  constructor(
    private readonly stream: RequestStream,
    private readonly exchange: Exchange,
  ) {}

  onData(chunk: Buffer): void {
    if (!this.stream.push(chunk)) this.exchange.pause();
  }

  onTrailers(fields: Fields): void {
    this.stream.trailers = toHeaders(fields);
    this.stream.emit('trailers', this.stream.trailers);
  }

  onEnd(): void {
    this.stream.push(null);
  }

  onAbort(error: Error): void {
    this.stream.destroy(error);
  }

  get expectsStopSending(): boolean {
    return this.stream.listenerCount('stopSending') > 0;
  }

  onStopSending(): void {
    this.stream.emit('stopSending');
  }
}

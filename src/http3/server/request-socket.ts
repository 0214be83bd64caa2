import { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { isIPv6 } from 'node:net';
import type { Clock } from '../../index.js';
import type { Channel, ContentSink } from '../channel.js';
import { cancelled } from '../errors.js';
import type { Fields } from '../fields.js';

/** The addresses and certificate of a QUIC connection or a TLS socket. */
export interface Carrier {
  readonly remoteAddress?: string;
  readonly remotePort?: number;
  readonly localAddress?: string;
  readonly localPort?: number;
  getPeerX509Certificate(): unknown;
}

/** `node:http` keeps these without a public way to set them. */
export interface RequestInternals {
  _addHeaderLines(fields: Fields, count: number): void;
}

/**
 * Stands in for `req.socket`. Middleware asks it for addresses and watches it for the end of the exchange, so there is
 * one for each request, and destroying it cancels only that request.
 */
export class RequestSocket extends EventEmitter implements ContentSink {
  readonly encrypted = true;
  readonly writableLength = 0;
  readonly writableHighWaterMark = 16 * 1024;
  readable = true;
  writable = true;
  destroyed = false;
  request!: IncomingMessage & RequestInternals;
  response!: ServerResponse;
  /** Set by the response as it is written. */
  hasContent = true;
  implicitLengthBytes: number | undefined;
  trailers: Fields | undefined;
  private timer: { cancel(): void } | undefined;
  private activeAtMs = 0;

  constructor(
    readonly channel: Channel,
    private readonly carrier: Carrier,
    private readonly clock: Clock,
  ) {
    super();
    channel.sink = this;
  }

  get remoteAddress(): string | undefined {
    return this.carrier.remoteAddress;
  }

  get remotePort(): number | undefined {
    return this.carrier.remotePort;
  }

  get remoteFamily(): string {
    return isIPv6(this.remoteAddress ?? '') ? 'IPv6' : 'IPv4';
  }

  get localAddress(): string | undefined {
    return this.carrier.localAddress;
  }

  get localPort(): number | undefined {
    return this.carrier.localPort;
  }

  getPeerX509Certificate(): unknown {
    return this.carrier.getPeerX509Certificate();
  }

  /** As in `node:http`: after so long with no content either way, `timeout` is emitted or else the request cancelled. */
  setTimeout(timeoutMs: number, callback?: () => void): this {
    this.timer?.cancel();
    if (callback) this.once('timeout', callback);
    const check = (): void => {
      const leftMs = this.activeAtMs + timeoutMs - this.clock.nowMs();
      this.timer = leftMs >= 1 ? this.clock.setTimer(leftMs, check) : undefined;
      if (this.timer) return;
      const heard = [this.request, this.response, this].map((emitter: EventEmitter) => emitter.emit('timeout', this));
      if (!heard.includes(true)) this.destroy();
    };
    this.timer = timeoutMs > 0 && !this.destroyed ? this.clock.setTimer(timeoutMs, check) : undefined;
    this.noteActivity();
    return this;
  }

  noteActivity(): void {
    if (this.timer) this.activeAtMs = this.clock.nowMs();
  }

  // QUIC has no Nagle delay, keeps itself alive and gathers the writes of a tick, so these have nothing to change.
  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }

  cork(): this {
    return this;
  }

  uncork(): this {
    return this;
  }

  destroy(error?: Error): this {
    if (!this.destroyed) this.channel.abort(error ?? cancelled());
    return this;
  }

  onData(chunk: Buffer): void {
    this.noteActivity();
    if (!this.request.push(chunk)) this.channel.pause();
  }

  onTrailers(fields: Fields): void {
    // Lines that are added to a complete message are its trailers.
    this.request.complete = true;
    this.request._addHeaderLines(fields, fields.length);
    this.request.complete = false;
  }

  onEnd(): void {
    this.request.complete = true;
    this.request.push(null);
  }

  onDiscard(): void {
    this.request.destroy();
  }

  onDrain(): void {
    this.response.emit('drain');
  }

  onAbort(cause: Error): void {
    this.request.destroy(Object.assign(new Error('aborted', { cause }), { code: 'ECONNRESET' }));
    this.readable = this.writable = false;
    this.response.destroyed = true;
    process.nextTick((): void => this.close());
  }

  /** The whole response has been handed to the transport. */
  onFinish(): void {
    const { request } = this;
    if (!request.readableDidRead && !request.readableFlowing && request.listenerCount('readable') === 0) {
      this.channel.discardContent();
      request.resume();
    }
    this.response.emit('finish');
    this.close();
  }

  private close(): void {
    if (this.destroyed) return;
    this.destroyed = true;
    this.timer?.cancel();
    Object.assign(this.response, { destroyed: true, _closed: true }).emit('close');
    if (!this.writable) this.emit('close');
  }
}

import type { QuicError } from '../core/errors.js';
import { StreamMap } from '../core/streams/stream-map.js';
import type { StreamParts } from '../core/streams/stream-set.js';
import { abortable } from './abortable.js';
import { callApplication } from './application.js';
import type { Connection } from './connection.js';
import type { Driver } from './driver.js';
import { checkPriority, Stream, type StreamOwner, type StreamPriority } from './stream.js';

export interface OpenStreamOptions {
  unidirectional?: boolean;
  priority?: StreamPriority;
  signal?: AbortSignal;
}

interface Opener {
  readonly resolve: (parts: StreamParts) => void;
  readonly reject: (error: Error) => void;
}

/** A connection's Node streams, and the callers who wait for the peer to allow one more. */
export class StreamTable implements StreamOwner {
  private readonly streams = new StreamMap<Stream>();
  private readonly openers = { bidirectional: new Set<Opener>(), unidirectional: new Set<Opener>() };
  /** Made on demand, since an error costs a stack trace and most connections end with nothing to fail. */
  private closeError: (() => QuicError) | undefined;
  private waiters: Set<(error: QuicError) => void> | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly driver: Driver,
  ) {}

  /** Whether the peer has acknowledged all that the application has written. */
  get delivered(): boolean {
    if (!this.driver.core.streams.delivered) return false;
    for (const stream of this.streams.values()) if (stream.hasBufferedWrites) return false;
    return true;
  }

  async open({ unidirectional = false, priority, signal }: OpenStreamOptions): Promise<Stream> {
    signal?.throwIfAborted();
    if (this.closeError) throw this.closeError();
    if (priority) checkPriority(priority);
    const openers = this.openers[unidirectional ? 'unidirectional' : 'bidirectional'];
    const create = (parts: StreamParts): Stream => {
      const stream = this.wrap(parts);
      if (priority) stream.setPriority(priority);
      return stream;
    };
    const parts = openers.size === 0 ? this.driver.core.streams.open(unidirectional) : undefined;
    if (parts) return create(parts);
    return abortable(signal, (resolve, reject) => {
      const opener: Opener = { reject, resolve: (allowed) => resolve(create(allowed)) };
      openers.add(opener);
      this.driver.wake();
      return () => openers.delete(opener);
    });
  }

  /** The next stream that the peer has opened. */
  accept(): Stream | undefined {
    const parts = this.driver.core.streams.accept();
    return parts && this.wrap(parts);
  }

  forget(id: number): void {
    this.streams.delete(id);
  }

  whileOpen<T>(start: (resolve: (value: T) => void) => void): Promise<T> {
    return new Promise((resolve, reject) => {
      const waiters = (this.waiters ??= new Set()).add(reject);
      start((value) => {
        waiters.delete(reject);
        resolve(value);
      });
      if (this.closeError) reject(this.closeError());
    });
  }

  /** Tells up to `limit` streams their news, and leaves the rest for the next turn. */
  onProgress(limit: number): void {
    const { streams, context } = this.driver.core;
    const hadControl = context.control.wantsToSend;
    if (!streams.pollChanged(this.notify, limit)) this.driver.wake();
    if (this.closeError) return;
    this.serve(this.openers.bidirectional, false);
    this.serve(this.openers.unidirectional, true);
    if (context.control.wantsToSend && !hadControl) this.driver.wake();
  }

  onClose(error: () => QuicError): void {
    this.closeError = error;
    for (const openers of Object.values(this.openers)) {
      for (const opener of openers) opener.reject(error());
      openers.clear();
    }
    for (const stream of this.streams.values()) stream.onConnectionClose(error());
    for (const reject of this.waiters ?? []) reject(error());
    this.waiters = undefined;
  }

  private readonly notify = (id: number): void => callApplication(() => this.streams.get(id)?.onChange());

  private serve(openers: Set<Opener>, unidirectional: boolean): void {
    if (openers.size === 0) return;
    for (const opener of openers) {
      const parts = this.driver.core.streams.open(unidirectional);
      if (!parts) return;
      openers.delete(opener);
      opener.resolve(parts);
    }
  }

  private wrap(parts: StreamParts): Stream {
    const stream = new Stream(this.connection, parts, this.driver, this);
    this.streams.set(parts.id, stream);
    return stream;
  }
}

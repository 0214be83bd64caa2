import type { QuicError } from '../core/errors.js';
import type { StreamParts } from '../core/streams/stream-set.js';
import { abortable } from './abortable.js';
import type { Connection } from './connection.js';
import type { Driver } from './driver.js';
import { checkPriority, Stream, type StreamPriority } from './stream.js';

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
export class StreamTable {
  private readonly streams = new Map<number, Stream>();
  private readonly openers = { bidirectional: new Set<Opener>(), unidirectional: new Set<Opener>() };
  private closeError: QuicError | undefined;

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

  open({ unidirectional = false, priority, signal }: OpenStreamOptions): Promise<Stream> {
    return abortable(signal, (resolve, reject) => {
      if (this.closeError) throw this.closeError;
      if (priority) checkPriority(priority);
      const openers = this.openers[unidirectional ? 'unidirectional' : 'bidirectional'];
      const opener: Opener = {
        reject,
        resolve: (parts) => {
          const stream = this.wrap(parts);
          if (priority) stream.setPriority(priority);
          resolve(stream);
        },
      };
      openers.add(opener);
      this.serve(openers, unidirectional);
      if (openers.size > 0) this.driver.wake();
      return () => openers.delete(opener);
    });
  }

  /** The next stream that the peer has opened. */
  accept(): Stream | undefined {
    const parts = this.driver.core.streams.accept();
    return parts && this.wrap(parts);
  }

  onProgress(): void {
    const { streams, context } = this.driver.core;
    const hadControl = context.control.wantsToSend;
    streams.pollChanged(this.notify);
    if (this.closeError) return;
    this.serve(this.openers.bidirectional, false);
    this.serve(this.openers.unidirectional, true);
    if (context.control.wantsToSend && !hadControl) this.driver.wake();
  }

  onClose(error: QuicError): void {
    this.closeError = error;
    for (const openers of Object.values(this.openers)) for (const opener of openers) opener.reject(error);
    for (const stream of this.streams.values()) stream.onConnectionClose(error);
  }

  private readonly notify = (id: number): void => this.streams.get(id)?.onChange();
  private readonly forget = (id: number): void => void this.streams.delete(id);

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
    const stream = new Stream(this.connection, parts, this.driver, this.forget);
    this.streams.set(parts.id, stream);
    return stream;
  }
}

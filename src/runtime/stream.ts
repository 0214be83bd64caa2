import { Duplex } from 'node:stream';
import { QuicError, type WireCode } from '../core/errors.js';
import { errorCodeOption, integerOption } from '../core/option-checks.js';
import type { StreamParts } from '../core/streams/stream-set.js';
import { abortable } from './abortable.js';
import type { Connection } from './connection.js';
import type { Driver } from './driver.js';
import type { Path } from './path.js';

export interface StreamPriority {
  /** 0 (first) to 7. A stream that was never given one goes after all that were. */
  urgency?: number;
  /** Whether it takes turns with others of its urgency, the default, or goes whole in order of ID. */
  incremental?: boolean;
  /** 1 to 256: the length of its turns. The default is 16. */
  weight?: number;
}

export interface SendOutcome {
  /** The bytes that count against flow control. After a reset they may be fewer than were written. */
  finalSize: number;
  /** Set if the stream was reset, by this end or at the peer's request. */
  errorCode: number | bigint | undefined;
}

/** What a stream needs of its connection's table. */
export interface StreamOwner {
  forget(id: number): void;
  /** A promise that `start` resolves, unless the connection ends first. */
  whileOpen<T>(start: (resolve: (value: T) => void) => void): Promise<T>;
}

const HIGH_WATER_MARK_BYTES = 64 * 1024;

const ignore = (): void => undefined;

export function checkPriority({ urgency, weight }: StreamPriority): void {
  if (urgency !== undefined) integerOption('urgency', urgency, 0, 7);
  if (weight !== undefined) integerOption('weight', weight, 1, 256);
}

/**
 * A QUIC stream. The peer's RESET_STREAM emits `reset`, and its STOP_SENDING `stopSending`, each with the error code.
 * With a listener for that event only one direction ends; without, the stream is destroyed with an error.
 */
export class Stream extends Duplex {
  readonly connection: Connection;
  readonly id: number;
  readonly unidirectional: boolean;
  /** Whether it was opened before the handshake was complete, so that its first data could be a replay. */
  readonly earlyData: boolean;
  readonly #parts: StreamParts;
  readonly #driver: Driver;
  readonly #owner: StreamOwner;
  #reading = false;
  #readEnded = false;
  #stopHeard = false;
  /** A reset is held back until the application has read the bytes that it leaves reliable. */
  #resetWaits = false;
  /** What the last `read(size)` asked for in vain. */
  #wantedBytes = 0;
  #writeCallback: ((error?: Error) => void) | undefined;
  #preferredPath: Path | undefined;
  #sendOutcome: Promise<SendOutcome> | undefined;
  #peerFinalSize: Promise<number> | undefined;
  /** The connection's end, which is passed on when the data that came before it has been read. */
  #connectionError: QuicError | undefined;

  /** @internal */
  constructor(connection: Connection, parts: StreamParts, driver: Driver, owner: StreamOwner) {
    // Node knows the options `readable` and `writable`, though its types do not.
    const options = { readable: !!parts.receiver, writable: !!parts.sender, highWaterMark: HIGH_WATER_MARK_BYTES };
    super(options);
    this.connection = connection;
    this.id = parts.id;
    this.unidirectional = !parts.sender || !parts.receiver;
    this.earlyData = !driver.core.context.handshakeComplete;
    this.#parts = parts;
    this.#driver = driver;
    this.#owner = owner;
    // An error that nobody listens for would let any peer end the process.
    this.on('error', ignore);
  }

  /** Whether its data is sent on every path, so that the first copy to arrive counts. */
  get redundant(): boolean {
    return this.#parts.sender?.redundant ?? false;
  }

  set redundant(redundant: boolean) {
    if (this.#parts.sender) this.#parts.sender.redundant = redundant;
  }

  /** The path that its data takes for as long as that path works. */
  get preferredPath(): Path | undefined {
    return this.#preferredPath;
  }

  set preferredPath(path: Path | undefined) {
    this.#preferredPath = path;
    if (this.#parts.sender) this.#parts.sender.preferredPathId = path?.id;
    this.#driver.wake();
  }

  /** How many bytes the application has read. */
  get bytesRead(): number {
    return (this.#parts.receiver?.readOffset ?? 0) - this.readableLength;
  }

  /** How many written bytes have not yet left. */
  get unsentBytes(): number {
    return (this.#parts.sender?.buffer.unsentBytes ?? 0) + this.writableLength;
  }

  /** Changes the settings that are given, from the next packet on. */
  setPriority(priority: StreamPriority): void {
    checkPriority(priority);
    const { sender } = this.#parts;
    if (!sender) return;
    const { urgency = sender.urgency, weight = sender.weight, incremental = sender.incremental } = priority;
    this.#driver.core.streams.outbound.setPriority(sender, urgency, weight, incremental);
  }

  /**
   * Ends the writable side with a reset. What is undelivered, or written later, is dropped, except that a peer that
   * takes RESET_STREAM_AT still gets the stream's first `reliableSize` bytes.
   */
  reset(errorCode: number | bigint = 0, { reliableSize = 0 }: { reliableSize?: number } = {}): void {
    const { sender } = this.#parts;
    const code = errorCodeOption(errorCode);
    integerOption('reliableSize', reliableSize, 0, Number.MAX_SAFE_INTEGER);
    if (sender && reliableSize > sender.buffer.writtenOffset) this.#flushWrites();
    sender?.reset(code, this.#driver.core.context.peerParameters.resetStreamAt ? reliableSize : 0);
    this.#driver.wake();
    // Node would wait for an `end()` that nobody has a reason to call.
    if (sender && this.readable) this.once('end', () => this.#closeUnlessEnded());
    else if (sender) this.#closeUnlessEnded();
  }

  /** Ends the readable side, and asks the peer with STOP_SENDING to send no more. */
  stopSending(errorCode: number | bigint = 0): void {
    this.#endReading(errorCodeOption(errorCode));
    this.resume();
  }

  /** Resolves when the writable side is over and the peer has all that it will get. Rejects if the connection ends first. */
  sendOutcome({ signal }: { signal?: AbortSignal } = {}): Promise<SendOutcome> {
    const { sender } = this.#parts;
    return abortable(signal, (resolve, reject) => {
      this.#sendOutcome ??= this.#owner.whileOpen((done) => {
        const settle = (): void => done({ finalSize: sender?.buffer.sentOffset ?? 0, errorCode: sender?.resetCode });
        if (!sender || sender.finished) settle();
        else sender.onFinished = settle;
      });
      return void this.#sendOutcome.then(resolve, reject);
    });
  }

  /** How many bytes the peer has sent in all, read or not, once its end or reset has arrived. Rejects likewise. */
  peerFinalSize({ signal }: { signal?: AbortSignal } = {}): Promise<number> {
    const { receiver } = this.#parts;
    return abortable(signal, (resolve, reject) => {
      this.#peerFinalSize ??= this.#owner.whileOpen((done) => {
        if (!receiver || receiver.finalSize !== undefined) done(receiver?.finalSize ?? 0);
        else receiver.onFinalSize = done;
      });
      return void this.#peerFinalSize.then(resolve, reject);
    });
  }

  /** @internal The core has news for this stream. */
  onChange(): void {
    const { sender } = this.#parts;
    if (!this.#reportReset()) return;
    if (sender?.stopCode !== undefined && !this.#stopHeard) {
      this.#stopHeard = true;
      // Once all is written, a peer that needs no more of it is no failure.
      if (this.writableFinished) this.emit('stopSending', sender.stopCode);
      else if (!this.#report('stopSending', sender.stopCode, 'ERR_QUIC_STREAM_STOPPED', 'stopped reading')) return;
    }
    this.#pull();
    const callback = this.#writeCallback;
    if (callback && sender && this.#driver.core.streams.outbound.admits(sender)) {
      this.#writeCallback = undefined;
      callback();
    }
  }

  /** @internal A stream that has arrived whole can still be read. */
  onConnectionClose(error: QuicError): void {
    const { receiver } = this.#parts;
    if (!receiver?.complete || this.readableEnded) {
      if (!this.writableFinished || this.readable) this.destroy(error);
      return;
    }
    this.#connectionError = error;
    if (this.#writeCallback) this.#failWrite(error);
    if (this.writable || this.writableLength > 0)
      this.once('end', () => this.destroy(this.writableFinished ? undefined : error));
  }

  /** @internal Whether Node still holds data or an end that the core has not been given. */
  get hasBufferedWrites(): boolean {
    return !this.destroyed && (this.writableLength > 0 || (this.writableEnded && this.#parts.sender?.ended === false));
  }

  /** Node's iterator destroys a Duplex when it has read the end, which would leave no way to answer a request. */
  override async *[Symbol.asyncIterator](): ReturnType<Duplex[typeof Symbol.asyncIterator]> {
    try {
      yield* this.iterator({ destroyOnReturn: false });
    } finally {
      if (!this.readableEnded) this.destroy();
    }
  }

  override read(size?: number): ReturnType<Duplex['read']> {
    const chunk: unknown = super.read(size);
    if (size !== 0) this.#wantedBytes = chunk === null ? (size ?? 0) : 0;
    if (this.#resetWaits) process.nextTick(() => this.#reportReset());
    return chunk;
  }

  override _read(): void {
    this.#reading = true;
    this.#pull();
  }

  override _write(chunk: Buffer, _encoding: BufferEncoding, callback: (error?: Error) => void): void {
    this.#send([{ chunk }], callback);
  }

  override _writev(chunks: { chunk: Buffer }[], callback: (error?: Error) => void): void {
    this.#send(chunks, callback);
  }

  override _final(callback: () => void): void {
    this.#parts.sender?.end();
    this.#driver.wake();
    callback();
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    const { sender, receiver } = this.#parts;
    const errorCode = error instanceof QuicError && !error.remote ? (error.errorCode ?? 0) : 0;
    if (sender && !sender.ended && !this.connection.closed) sender.reset(errorCode);
    receiver?.close(errorCode, this.#driver.nowMs);
    const pending = this.#writeCallback;
    this.#writeCallback = undefined;
    this.#driver.wake();
    this.#owner.forget(this.id);
    callback(error);
    pending?.(error ?? new QuicError('ERR_QUIC_CLOSED', 'the stream is destroyed'));
  }

  #send(chunks: readonly { chunk: Buffer }[], callback: () => void): void {
    const { sender } = this.#parts;
    const { outbound } = this.#driver.core.streams;
    if (this.#connectionError) this.#failWrite(this.#connectionError);
    else for (const { chunk } of chunks) sender?.write(chunk);
    this.#driver.wake();
    if (!this.#connectionError && (!sender || outbound.admits(sender))) callback();
    else this.#writeCallback = callback;
  }

  /** A writer must not wait for ever, yet a reader that keeps up gets what has arrived first. */
  #failWrite(error: QuicError): void {
    this.#driver.platform.defer(() => this.destroy(error));
  }

  /** Makes Node hand over the writes that it holds back. */
  #flushWrites(): void {
    while (this.writableCorked > 0) this.uncork();
    const callback = this.#writeCallback;
    this.#writeCallback = undefined;
    callback?.();
  }

  #closeUnlessEnded(): void {
    process.nextTick(() => this.writableEnded || this.destroy());
  }

  #pull(): void {
    const { receiver } = this.#parts;
    if (!receiver || this.#readEnded) return;
    const driver = this.#driver;
    const { nowMs } = driver;
    for (let chunk; this.#reading && (chunk = receiver.read(nowMs));) {
      // A push can call `_read`, whose word is then the later one.
      this.#reading = false;
      if (this.push(chunk)) this.#reading = true;
    }
    if (receiver.allRead) this.#endReading(0);
    else if (this.#resetWaits) process.nextTick(() => this.#reportReset());
    if (driver.core.context.control.wantsToSend) driver.wake();
  }

  #endReading(errorCode: WireCode): void {
    const { receiver } = this.#parts;
    if (!receiver || this.#readEnded) return;
    this.#readEnded = true;
    receiver.close(errorCode, this.#driver.nowMs);
    this.#driver.wake();
    this.push(null);
  }

  /** Returns whether the stream lives on. */
  #reportReset(): boolean {
    const { receiver } = this.#parts;
    if (receiver?.resetCode === undefined || this.#readEnded || this.destroyed) return !this.destroyed;
    const { resetCode, reliableSize } = receiver;
    // With an encoding, Node counts what it holds in characters.
    const isRead = this.readableEncoding ? this.readableLength === 0 : this.bytesRead >= reliableSize;
    this.#resetWaits = reliableSize > 0 && !(receiver.isCutOff && (isRead || this.#wantedBytes > this.readableLength));
    if (this.#resetWaits) return true;
    if (!this.#report('reset', resetCode, 'ERR_QUIC_STREAM_RESET', 'reset')) return false;
    this.#endReading(0);
    return true;
  }

  /** Returns whether the stream lives on. */
  #report(event: string, errorCode: WireCode, code: string, verb: string): boolean {
    if (!this.emit(event, errorCode)) {
      const message = `the peer ${verb} stream ${this.id} with error 0x${errorCode.toString(16)}`;
      this.destroy(new QuicError(code, message, { errorCode, remote: true }));
    }
    return !this.destroyed;
  }
}

import { Duplex } from 'node:stream';
import { QuicError, type WireCode } from '../core/errors.js';
import { errorCodeOption, integerOption } from '../core/option-checks.js';
import type { StreamParts } from '../core/streams/stream-set.js';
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
  readonly #onDestroy: (id: number) => void;
  #reading = false;
  #readEnded = false;
  #stopHeard = false;
  #writeCallback: ((error?: Error) => void) | undefined;
  #preferredPath: Path | undefined;
  /** The connection's end, which is passed on when the data that came before it has been read. */
  #connectionError: QuicError | undefined;

  /** @internal */
  constructor(connection: Connection, parts: StreamParts, driver: Driver, onDestroy: (id: number) => void) {
    // Node knows the options `readable` and `writable`, though its types do not.
    const sides: object = { readable: parts.receiver !== undefined, writable: parts.sender !== undefined };
    super({ ...sides, highWaterMark: HIGH_WATER_MARK_BYTES });
    this.connection = connection;
    this.id = parts.id;
    this.unidirectional = !parts.sender || !parts.receiver;
    this.earlyData = !driver.core.context.handshakeComplete;
    this.#parts = parts;
    this.#driver = driver;
    this.#onDestroy = onDestroy;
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

  /** Changes the settings that are given, from the next packet on. */
  setPriority(priority: StreamPriority): void {
    checkPriority(priority);
    const { sender } = this.#parts;
    if (!sender) return;
    const { urgency = sender.urgency, weight = sender.weight, incremental = sender.incremental } = priority;
    this.#driver.core.streams.outbound.setPriority(sender, urgency, weight, incremental);
  }

  /** Ends the writable side with RESET_STREAM. What is undelivered, or written later, is dropped. */
  reset(errorCode: number | bigint = 0): void {
    const { sender } = this.#parts;
    sender?.reset(errorCodeOption(errorCode));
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

  /** @internal The core has news for this stream. */
  onChange(): void {
    const { sender, receiver } = this.#parts;
    if (receiver?.resetCode !== undefined && !this.#readEnded) {
      if (!this.#report('reset', receiver.resetCode, 'ERR_QUIC_STREAM_RESET', 'reset')) return;
      this.#endReading(0);
    }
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

  override _read(): void {
    this.#reading = true;
    this.#pull();
  }

  /** The data is copied, since a caller may reuse its buffer as soon as the write is done. */
  override _write(chunk: Buffer, _encoding: BufferEncoding, callback: (error?: Error) => void): void {
    this.#send(Buffer.from(chunk), callback);
  }

  override _writev(chunks: { chunk: Buffer }[], callback: (error?: Error) => void): void {
    this.#send(Buffer.concat(chunks.map(({ chunk }) => chunk)), callback);
  }

  override _final(callback: () => void): void {
    this.#parts.sender?.end();
    this.#driver.wake();
    callback();
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    const { sender, receiver } = this.#parts;
    const errorCode = error instanceof QuicError && !error.remote ? (error.errorCode ?? 0) : 0;
    if (sender && !sender.ended) sender.reset(errorCode);
    receiver?.close(errorCode, this.#driver.nowMs);
    const pending = this.#writeCallback;
    this.#writeCallback = undefined;
    this.#driver.wake();
    this.#onDestroy(this.id);
    callback(error);
    pending?.(error ?? new QuicError('ERR_QUIC_CLOSED', 'the stream is destroyed'));
  }

  #send(chunk: Buffer, callback: () => void): void {
    const { sender } = this.#parts;
    const { outbound } = this.#driver.core.streams;
    if (this.#connectionError) this.#failWrite(this.#connectionError);
    else sender?.write(chunk);
    this.#driver.wake();
    if (!this.#connectionError && (!sender || outbound.admits(sender))) callback();
    else this.#writeCallback = callback;
  }

  /** A writer must not wait for ever, yet a reader that keeps up gets what has arrived first. */
  #failWrite(error: QuicError): void {
    this.#driver.platform.defer(() => this.destroy(error));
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
  #report(event: string, errorCode: WireCode, code: string, verb: string): boolean {
    if (!this.emit(event, errorCode)) {
      const message = `the peer ${verb} stream ${this.id} with error 0x${errorCode.toString(16)}`;
      this.destroy(new QuicError(code, message, { errorCode, remote: true }));
    }
    return !this.destroyed;
  }
}

import type { SendOutcome } from '../index.js';
import { toBytes, type BufferSource } from './bytes.js';
import type { DataStream } from './data-stream.js';
import { Deferred } from './deferred.js';
import { fromWireCode, toWireCode } from './errors.js';
import type { Credit } from './flow-control.js';

/** Node has the signal, though its types do not. */
type Controller = WritableStreamDefaultController & { readonly signal: AbortSignal };

/** The outgoing direction of a stream as a web stream, and its share of the session's credit. */
export class SendHalf {
  readonly writable: WritableStream<BufferSource>;
  private controller!: Controller;
  private chargedBytes = 0;
  private isOver = false;
  /** The write or the close in progress, of which a web stream has one at a time. */
  private operation: Deferred | undefined;

  constructor(
    private readonly stream: DataStream,
    private readonly credit: Credit,
    private readonly onOver: () => void,
  ) {
    this.writable = new WritableStream({
      start: (controller) => void (this.controller = controller as Controller),
      // The copy leaves the caller free to reuse a chunk that has to wait for credit.
      write: (chunk) => this.perform((operation) => this.write(Buffer.from(toBytes(chunk)), operation)),
      close: () => this.perform(() => stream.quic.end()),
    });
  }

  start(): void {
    const { stream } = this;
    const { signal } = this.controller;
    // A sink's `abort` would wait for the write in progress, which may be waiting for the peer.
    signal.addEventListener('abort', () => {
      stream.reset(toWireCode(signal.reason));
      this.finish(signal.reason);
    });
    // If the connection ends first, the session fails its streams.
    stream.quic.sendOutcome().then(
      (outcome) => this.onOutcome(outcome),
      () => undefined,
    );
  }

  fail(error: Error): void {
    if (this.isOver) return;
    this.controller.error(error);
    this.finish(error);
  }

  private onOutcome({ finalSize, errorCode }: SendOutcome): void {
    const { stream } = this;
    this.credit.refund(this.chargedBytes - Math.max(0, finalSize - stream.sentHeaderBytes));
    // A close waits for the acknowledgment, so that closing the session next cannot overtake the data.
    if (errorCode === undefined) {
      this.operation?.resolve();
      this.finish();
    } else if (!stream.quic.connection.closed) {
      this.fail(fromWireCode(errorCode, 'the peer stopped reading the stream'));
    }
  }

  private perform(action: (operation: Deferred) => void): Promise<void> {
    const operation = (this.operation = new Deferred());
    try {
      action(operation);
    } catch (error) {
      this.stream.reset(toWireCode(error));
      this.finish(error);
    }
    return operation.promise;
  }

  private write(bytes: Buffer, operation: Deferred): void {
    if (this.isOver) return;
    const allowedBytes = bytes.length > 0 ? this.credit.take(bytes.length) : 0;
    const writeRest = (): void => this.write(bytes.subarray(allowedBytes), operation);
    this.chargedBytes += allowedBytes;
    if (bytes.length === 0) operation.resolve();
    else if (allowedBytes === 0) void this.credit.changed().then(writeRest);
    // A write fails only with the connection, which ends the session and with it this operation.
    else this.stream.quic.write(bytes.subarray(0, allowedBytes), (error) => error ?? writeRest());
  }

  private finish(reason?: unknown): void {
    if (this.isOver) return;
    this.isOver = true;
    this.operation?.reject(reason);
    this.onOver();
  }
}

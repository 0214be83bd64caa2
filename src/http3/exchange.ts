import { QuicError, type Stream } from '../index.js';
import type { Channel, ContentSink, WriteCallback } from './channel.js';
import { ConnectionError, ErrorCode, resetByPeer, StreamError } from './errors.js';
import { fieldValue, type Fields } from './fields.js';
import { MessageReader, type MessageListener } from './message-reader.js';
import { MessageWriter } from './message-writer.js';
import { parsePriority, UNSIGNALLED_PRIORITY, type Priority } from './priority.js';
import type { Session } from './session.js';

export interface HeadListener {
  onHead(exchange: Exchange, section: Fields): void;
}

/** One request and its response on a QUIC stream, at either end. */
export class Exchange implements Channel, MessageListener {
  sink: ContentSink | undefined;
  readonly reader: MessageReader;
  priority: Priority = UNSIGNALLED_PRIORITY;
  isHeadSent = false;
  isPaused = false;
  /** For a server's timeouts: how long it has waited for the head, or for more content. */
  waitedMs = 0;
  private readonly writer: MessageWriter;
  private isDiscarding = false;
  private isAborted = false;
  private isStreamClosed = false;
  private awaitsDrain = false;

  constructor(
    readonly session: Session,
    readonly stream: Stream,
    private readonly headListener: HeadListener,
  ) {
    this.reader = new MessageReader(session.isServer, this);
    this.writer = new MessageWriter(stream);
    stream.on('data', (chunk: Buffer) => this.read(chunk));
    stream.on('end', () => this.read('end'));
    stream.on('reset', (errorCode: number | bigint) => this.onReset(errorCode));
    stream.on('stopSending', (errorCode: number | bigint) => this.onStopSending(errorCode));
    stream.on('close', () => this.onStreamClose());
  }

  get isReadOver(): boolean {
    return this.reader.state === 'over';
  }

  setPriority(priority: Priority): void {
    this.priority = priority;
    this.stream.setPriority(priority);
  }

  pause(): void {
    if (this.isPaused) return;
    this.isPaused = true;
    this.stream.pause();
    this.session.onActivityChange();
  }

  resume(): void {
    if (!this.isPaused) return;
    this.isPaused = false;
    this.waitedMs = 0;
    if (!this.reader.isSuspended) this.stream.resume();
    this.session.onActivityChange();
  }

  /** Holds the input until `onUnblocked`. It stays in the flow-control window (RFC 9204, section 2.2.1). */
  block(): void {
    this.reader.suspend();
    this.stream.pause();
  }

  onUnblocked(): void {
    this.read('resume');
    if (!this.isPaused && (!this.reader.isSuspended || this.isReadOver)) this.stream.resume();
  }

  /** Most requests that go unread have no content, so STOP_SENDING waits until some comes. */
  discardContent(): void {
    this.isDiscarding = true;
    this.resume();
  }

  /** RFC 9114, section 4.1: the response does not need the rest of the request. */
  stopReading(): void {
    if (!this.abandonInput()) return;
    this.stream.stopSending(ErrorCode.H3_NO_ERROR);
    this.stream.resume();
  }

  sendInterim(fields: Fields): void {
    this.queueSection(fields);
    this.flush();
  }

  sendHead(fields: Fields): void {
    this.isHeadSent = true;
    // RFC 9218, section 8: what a response says overrides what its request said.
    const priority = this.session.isServer ? fieldValue(fields, 'priority') : undefined;
    if (priority !== undefined) this.setPriority(parsePriority(priority, this.priority));
    this.queueSection(fields);
  }

  flush(): void {
    this.writer.flush();
  }

  write(chunk: Uint8Array, callback?: WriteCallback): boolean {
    if (this.writer.write(chunk, callback)) return true;
    if (this.sink?.onDrain && !this.awaitsDrain) {
      this.awaitsDrain = true;
      this.stream.on('drain', () => this.sink?.onDrain?.());
    }
    return false;
  }

  end(chunk?: Uint8Array, trailers?: Fields, callback?: WriteCallback): void {
    if (!trailers) {
      this.writer.end(chunk, callback);
      return;
    }
    if (chunk) this.writer.write(chunk);
    this.queueSection(trailers);
    this.writer.end(undefined, callback);
  }

  abort(error: Error): void {
    const { stream } = this;
    if (this.isAborted || (this.isReadOver && stream.writableFinished)) return;
    this.isAborted = true;
    this.abandonInput();
    if (!stream.destroyed) {
      const ownCode = error instanceof QuicError && !error.remote ? error.errorCode : undefined;
      stream.reset(ownCode ?? ErrorCode.H3_REQUEST_CANCELLED);
      stream.stopSending(ownCode ?? ErrorCode.H3_REQUEST_CANCELLED);
      stream.destroy();
    }
    this.sink?.onAbort(error);
    this.session.release(this);
  }

  /** A message that has arrived whole stays readable, unless it waits for something that can no longer come. */
  onConnectionClose(error: QuicError | undefined): void {
    if (this.session.fault || (this.reader.isSuspended && !this.isReadOver)) this.abort(this.closeError(error));
  }

  decode(section: Buffer): Fields | undefined {
    const fields = this.session.decoder.decode(this.stream.id, section, this);
    if (!fields) this.block();
    return fields;
  }

  onHead(section: Fields): void {
    this.waitedMs = 0;
    this.headListener.onHead(this, section);
  }

  onData(chunk: Buffer): void {
    this.waitedMs = 0;
    if (!this.isDiscarding) return this.sink?.onData(chunk);
    this.stopReading();
    this.sink?.onDiscard?.();
  }

  onTrailers(fields: Fields): void {
    this.sink?.onTrailers(fields);
  }

  onEnd(): void {
    this.sink?.onEnd();
    if (this.isStreamClosed) this.session.release(this);
  }

  private queueSection(fields: Fields): void {
    if (!this.stream.destroyed) this.writer.queueSection(this.session.encoder.encode(this.stream.id, fields));
  }

  /** Every step of the reader goes through here, which turns the faults that it finds into errors on the wire. */
  private read(input: Buffer | 'end' | 'resume'): void {
    try {
      if (typeof input !== 'string') this.reader.push(input);
      else if (input === 'end') this.reader.end();
      else this.reader.resume();
    } catch (error) {
      if (error instanceof StreamError) {
        this.session.onStreamError(this, error);
        return;
      }
      if (!(error instanceof ConnectionError)) throw error;
      this.session.fail(error);
      this.abort(error);
    }
  }

  private abandonInput(): boolean {
    if (this.isReadOver) return false;
    this.reader.stop();
    this.session.decoder.cancelStream(this.stream.id);
    return true;
  }

  private onReset(errorCode: number | bigint): void {
    // Otherwise it only answers our STOP_SENDING.
    if (!this.isReadOver) this.session.onStreamError(this, resetByPeer(errorCode));
  }

  /** A client must not lose a response because its request was cut short (RFC 9114, section 4.1). */
  private onStopSending(errorCode: number | bigint): void {
    const isTunnel = this.sink?.onDatagram !== undefined;
    const isHarmless = isTunnel
      ? errorCode === ErrorCode.H3_NO_ERROR || this.sink?.expectsStopSending
      : !this.session.isServer;
    if (isHarmless) this.sink?.onStopSending?.();
    else this.session.onStreamError(this, resetByPeer(errorCode));
  }

  private onStreamClose(): void {
    const { stream, reader } = this;
    this.isStreamClosed = true;
    if (!stream.writableFinished || !(reader.hasFin || this.isReadOver)) this.abort(this.closeError(stream.errored));
    if (this.isReadOver) this.session.release(this);
  }

  private closeError(error: Error | null | undefined): Error {
    return this.session.fault ?? error ?? new QuicError('ERR_QUIC_CLOSED', 'the connection has closed');
  }
}

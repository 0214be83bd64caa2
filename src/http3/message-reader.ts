import type { ContentSink } from './channel.js';
import { ConnectionError, malformed, StreamError } from './errors.js';
import { checkFields, type Fields } from './fields.js';
import { FrameParser, type FrameHandler, type PayloadMode } from './frame-parser.js';
import { FrameType, isKnownFrame, unexpectedFrame } from './frames.js';
import { MAX_FIELD_SECTION_BYTES } from './limits.js';
import { sectionTooLarge } from './qpack/decoder.js';

export interface MessageListener extends Pick<ContentSink, 'onData' | 'onTrailers' | 'onEnd'> {
  /** Returns nothing if the section is blocked, having suspended the reader. */
  decode(section: Buffer): Fields | undefined;
  /** Calls `expectContent` or `expectTunnel`, unless this is an interim response. */
  onHead(fields: Fields): void;
}

/** Checks the order and length of the frames on a request stream (RFC 9114, section 4.1). */
export class MessageReader implements FrameHandler {
  state: 'head' | 'content' | 'tunnel' | 'after-trailers' | 'over' = 'head';
  /** Whether the stream has ended. The message may not have, if the reader is suspended. */
  hasFin = false;
  private readonly parser = new FrameParser(this);
  private contentLeftBytes: number | undefined;
  private blockedSection: Buffer | undefined;

  constructor(
    private readonly isRequest: boolean,
    private readonly listener: MessageListener,
  ) {}

  get isSuspended(): boolean {
    return this.parser.isSuspended;
  }

  expectContent(lengthBytes: number | undefined): void {
    this.state = 'content';
    this.contentLeftBytes = lengthBytes;
  }

  expectTunnel(): void {
    this.state = 'tunnel';
  }

  push(chunk: Buffer): void {
    if (this.state !== 'over') this.parser.push(chunk);
  }

  end(): void {
    this.hasFin = true;
    if (this.isSuspended) return;
    if (!this.parser.isBetweenFrames) throw new ConnectionError('H3_FRAME_ERROR', 'a stream ends inside a frame');
    if (this.state === 'head') {
      throw new StreamError(this.isRequest ? 'H3_REQUEST_INCOMPLETE' : 'H3_MESSAGE_ERROR', 'a message has no head');
    }
    this.checkContentComplete();
    this.stop();
    this.listener.onEnd();
  }

  stop(): void {
    this.state = 'over';
    this.parser.suspend();
  }

  suspend(): void {
    this.parser.suspend();
  }

  resume(): void {
    if (this.state === 'over') return;
    const held = this.parser.release();
    const section = this.blockedSection;
    this.blockedSection = undefined;
    if (section) this.onFrame(FrameType.HEADERS, section);
    for (const chunk of held) this.push(chunk);
    if (this.hasFin) this.end();
  }

  onFrameStart(type: number, lengthBytes: number): PayloadMode {
    const { state } = this;
    if (type === FrameType.DATA && (state === 'content' || state === 'tunnel')) {
      if (this.contentLeftBytes === undefined) return 'pieces';
      this.contentLeftBytes -= lengthBytes;
      if (this.contentLeftBytes < 0) throw malformed('the content is longer than its stated length');
      return 'pieces';
    }
    if (type === FrameType.HEADERS && (state === 'head' || state === 'content')) {
      if (lengthBytes > MAX_FIELD_SECTION_BYTES) throw sectionTooLarge();
      return 'whole';
    }
    if (type === FrameType.PUSH_PROMISE && !this.isRequest) throw new ConnectionError('H3_ID_ERROR', 'push is off');
    if (isKnownFrame(type)) throw unexpectedFrame(type);
    return 'skip';
  }

  onPiece(piece: Buffer): void {
    this.listener.onData(piece);
  }

  onFrame(_type: number, section: Buffer): void {
    const fields = this.listener.decode(section);
    if (!fields) {
      this.blockedSection = section;
    } else if (this.state === 'head') {
      this.listener.onHead(fields);
    } else {
      this.checkContentComplete();
      this.state = 'after-trailers';
      this.listener.onTrailers(checkFields(fields));
    }
  }

  private checkContentComplete(): void {
    if (this.contentLeftBytes)
      throw malformed(`the content is ${this.contentLeftBytes} bytes short of its stated length`);
  }
}

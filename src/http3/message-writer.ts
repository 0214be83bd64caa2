import { Writer } from '../core/wire/writer.js';
import type { Stream } from '../index.js';
import type { WriteCallback } from './channel.js';
import { encodeFrame, FrameType, MAX_FRAME_HEADER_BYTES } from './frames.js';

/** Up to this size, copying content next to its frame header costs less than a second write. */
const MAX_JOINED_BYTES = 2048;

/** Frames an outgoing message, in as few writes as it can. */
export class MessageWriter {
  private queuedSection: Buffer | undefined;

  constructor(private readonly stream: Stream) {}

  /** The HEADERS frame leaves with whatever is sent next. */
  queueSection(section: Buffer): void {
    this.flush();
    this.queuedSection = section;
  }

  flush(): void {
    if (this.queuedSection) this.stream.write(encodeFrame(FrameType.HEADERS, this.queuedSection));
    this.queuedSection = undefined;
  }

  write(chunk: Uint8Array, callback?: WriteCallback): boolean {
    return this.stream.write(this.frame(chunk), callback);
  }

  end(chunk: Uint8Array | undefined, callback?: WriteCallback): void {
    if (chunk?.length || this.queuedSection) this.stream.end(this.frame(chunk), callback);
    else this.stream.end(callback);
  }

  /** Frames the queued section and the chunk, and returns the last piece for the caller to write. */
  private frame(chunk: Uint8Array | undefined): Uint8Array {
    const section = this.queuedSection;
    this.queuedSection = undefined;
    const joinedBytes = chunk && chunk.length <= MAX_JOINED_BYTES ? chunk.length : 0;
    const writer = new Writer(Buffer.allocUnsafe(2 * MAX_FRAME_HEADER_BYTES + (section?.length ?? 0) + joinedBytes));
    if (section) writer.varint(FrameType.HEADERS).varint(section.length).bytes(section);
    if (!chunk?.length) return writer.written();
    writer.varint(FrameType.DATA).varint(chunk.length);
    if (joinedBytes > 0) return writer.bytes(chunk).written();
    this.stream.write(writer.written());
    return chunk;
  }
}

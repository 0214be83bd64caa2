import { Reader } from '../core/wire/reader.js';
import { hasVarint, MAX_FRAME_HEADER_BYTES, varintBytesAt } from './frames.js';

/** What to do with a payload: pass on its pieces as they come, collect it, or drop it. */
export type PayloadMode = 'pieces' | 'whole' | 'skip';

export interface FrameHandler {
  /** Must refuse a length that is too much to collect. */
  onFrameStart(type: number, lengthBytes: number): PayloadMode;
  onFrame(type: number, payload: Buffer): void;
  onPiece?(piece: Buffer): void;
}

const EMPTY = Buffer.alloc(0);
const reader = new Reader(EMPTY);

/** Cuts a byte stream into type-length-value items: frames (RFC 9114, 7.1) or capsules (RFC 9297, 3.2). */
export class FrameParser {
  private mode: PayloadMode | 'header' = 'header';
  private type = 0;
  private leftBytes = 0;
  /** The header or collected payload that the last chunk ended in. */
  private partial: Buffer | undefined;
  /** Input that came while suspended; undefined while running. */
  private held: Buffer[] | undefined;

  constructor(private readonly handler: FrameHandler) {}

  get isSuspended(): boolean {
    return this.held !== undefined;
  }

  get isBetweenFrames(): boolean {
    return this.mode === 'header' && !this.partial;
  }

  push(chunk: Buffer): void {
    let offset = 0;
    while (offset < chunk.length && !this.held) {
      offset = this.mode === 'header' ? this.readHeader(chunk, offset) : this.readPayload(chunk, offset);
    }
    if (offset < chunk.length) this.held?.push(chunk.subarray(offset));
  }

  /** Stops calling the handler. The caller pauses the source, which bounds what is held. */
  suspend(): void {
    this.held ??= [];
  }

  /** Ends the suspension, and returns the input that is to be pushed again. */
  release(): Buffer[] {
    const held = this.held ?? [];
    this.held = undefined;
    return held;
  }

  private readHeader(chunk: Buffer, offset: number): number {
    const { partial } = this;
    const source = partial ? Buffer.concat([partial, chunk.subarray(offset, offset + MAX_FRAME_HEADER_BYTES)]) : chunk;
    const start = partial ? 0 : offset;
    if (!hasVarint(source, start + varintBytesAt(source, start))) {
      this.partial = Buffer.from(source.subarray(start));
      return chunk.length;
    }
    this.partial = undefined;
    this.type = reader.reset(source, start, source.length).varint();
    this.leftBytes = reader.varint();
    const end = partial ? offset + reader.offset - partial.length : reader.offset;
    this.mode = this.handler.onFrameStart(this.type, this.leftBytes);
    return this.leftBytes === 0 ? this.readPayload(chunk, end) : end;
  }

  private readPayload(chunk: Buffer, offset: number): number {
    const { mode } = this;
    const bytes = Math.min(this.leftBytes, chunk.length - offset);
    const piece = bytes === chunk.length ? chunk : chunk.subarray(offset, offset + bytes);
    if (mode === 'whole' && (this.partial || bytes < this.leftBytes)) {
      this.partial ??= Buffer.allocUnsafe(this.leftBytes);
      this.partial.set(piece, this.partial.length - this.leftBytes);
    }
    this.leftBytes -= bytes;
    if (this.leftBytes === 0) this.mode = 'header';

    if (mode === 'pieces' && bytes > 0) {
      this.handler.onPiece?.(piece);
    } else if (mode === 'whole' && this.leftBytes === 0) {
      const payload = this.partial ?? piece;
      this.partial = undefined;
      this.handler.onFrame(this.type, payload);
    }
    return offset + bytes;
  }
}

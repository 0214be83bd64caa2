import { Queue } from '../queue.js';
import { RangeSet } from '../range-set.js';
import { BLOCK_BYTES, releaseBlock, takeBlock } from './block-pool.js';

/** A smaller write gets memory of its own size, so that many quiet streams hold little. */
const MIN_POOLED_BYTES = BLOCK_BYTES / 4;

/** The stream's bytes from `start` to `end`, at the beginning of `bytes`. */
interface Chunk {
  readonly bytes: Buffer;
  /** Where `bytes` lies. Asking a Buffer for that takes as long as copying a packet. */
  readonly memory: ArrayBufferLike;
  readonly memoryOffset: number;
  readonly start: number;
  end: number;
}

/** The bytes of a stream from when they are written until they are acknowledged. */
export class SendBuffer {
  /** The offsets after the last byte written, and after the last byte sent. */
  writtenOffset = 0;
  sentOffset = 0;
  private readonly acked = new RangeSet();
  private readonly lost = new RangeSet();
  private readonly chunks = new Queue<Chunk>();
  /** The chunk last read from, where the next read most likely starts. */
  private cursor = 0;

  get unsentBytes(): number {
    return this.writtenOffset - this.sentOffset;
  }

  get heldBytes(): number {
    return this.chunks.length === 0 ? 0 : this.writtenOffset - this.chunks.get(0).start;
  }

  get hasLost(): boolean {
    return this.lost.count > 0;
  }

  get lostBytes(): number {
    let bytes = 0;
    for (let index = 0; index < this.lost.count; index++) bytes += this.lost.end(index) - this.lost.start(index);
    return bytes;
  }

  /** Where the next frame starts: lost data goes before new data. */
  get nextOffset(): number {
    return this.hasLost ? this.lost.start(0) : this.sentOffset;
  }

  /** Where the data that starts at `nextOffset` ends. */
  get nextEnd(): number {
    return this.hasLost ? this.lost.end(0) : this.writtenOffset;
  }

  /** Copies the data. */
  append(data: Buffer): void {
    for (let at = 0; at < data.length;) {
      const left = data.length - at;
      const bytes = left < MIN_POOLED_BYTES ? Buffer.allocUnsafe(left) : takeBlock();
      const start = this.writtenOffset;
      const length = data.copy(bytes, 0, at);
      const end = (this.writtenOffset += length);
      this.chunks.push({ bytes, memory: bytes.buffer, memoryOffset: bytes.byteOffset, start, end });
      at += length;
    }
  }

  /** The first offset from `start` on that is not acknowledged. */
  firstUnacked(start: number): number {
    const index = this.acked.indexAfter(start);
    return index < this.acked.count && this.acked.start(index) <= start ? this.acked.end(index) : start;
  }

  copyTo(target: Buffer, targetStart: number, start: number, end: number): void {
    for (let at = start; at < end;) {
      const chunk = this.chunkAt(at);
      const length = Math.min(chunk.end, end) - at;
      target.set(new Uint8Array(chunk.memory, chunk.memoryOffset + at - chunk.start, length), targetStart + at - start);
      at += length;
    }
  }

  onSent(start: number, end: number): void {
    if (this.hasLost) this.lost.remove(start, end);
    if (end > this.sentOffset) this.sentOffset = end;
  }

  onLost(start: number, end: number): void {
    this.acked.forEachGap(start, end, (gapStart, gapEnd) => this.lost.add(gapStart, gapEnd));
  }

  onAcked(start: number, end: number): void {
    this.acked.add(start, end);
    if (this.hasLost) this.lost.remove(start, end);
    const ackedOffset = this.firstUnacked(0);
    const { chunks } = this;
    while (chunks.length > 0 && chunks.get(0).end <= ackedOffset) {
      if (chunks.get(0).bytes.length === BLOCK_BYTES) releaseBlock(chunks.get(0).bytes);
      chunks.shift();
      if (this.cursor > 0) this.cursor--;
    }
  }

  /** Gives up on everything from an offset on, as if what was sent of it had been acknowledged. */
  discardFrom(offset: number): void {
    const { chunks } = this;
    const end = (this.writtenOffset = Math.max(this.sentOffset, offset));
    for (let last; (last = chunks.pop());) {
      if (last.start >= end) continue;
      last.end = Math.min(last.end, end);
      chunks.push(last);
      break;
    }
    this.cursor = 0;
    this.onAcked(offset, end);
  }

  private chunkAt(offset: number): Chunk {
    const { chunks, cursor } = this;
    const likely = chunks.get(cursor);
    if (likely.start <= offset && offset < likely.end) return likely;
    let low = 0;
    for (let high = chunks.length - 1; low < high;) {
      const middle = (low + high + 1) >> 1;
      if (chunks.get(middle).start <= offset) low = middle;
      else high = middle - 1;
    }
    this.cursor = low;
    return chunks.get(low);
  }
}

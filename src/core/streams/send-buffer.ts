import { RangeSet } from '../range-set.js';

/** The bytes of a stream from when they are written until they are acknowledged. */
export class SendBuffer {
  /** The offsets after the last byte written, and after the last byte sent. */
  writtenOffset = 0;
  sentOffset = 0;
  private readonly acked = new RangeSet();
  private readonly lost = new RangeSet();
  private readonly chunks: Buffer[] = [];
  /** The stream offset of each chunk. */
  private readonly offsets: number[] = [];
  /** The chunk last read from, where the next read most likely starts. */
  private cursor = 0;

  get unsentBytes(): number {
    return this.writtenOffset - this.sentOffset;
  }

  get heldBytes(): number {
    return this.chunks.length === 0 ? 0 : this.writtenOffset - this.offsets[0];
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

  /** Takes the chunk over: the caller must not change it. */
  append(chunk: Buffer): void {
    if (chunk.length === 0) return;
    this.chunks.push(chunk);
    this.offsets.push(this.writtenOffset);
    this.writtenOffset += chunk.length;
  }

  /** The first offset from `start` on that is not acknowledged. */
  firstUnacked(start: number): number {
    const index = this.acked.indexAfter(start);
    return index < this.acked.count && this.acked.start(index) <= start ? this.acked.end(index) : start;
  }

  copyTo(target: Buffer, targetStart: number, start: number, end: number): void {
    for (let at = start; at < end;) {
      const index = this.chunkAt(at);
      const chunk = this.chunks[index];
      const from = at - this.offsets[index];
      at += chunk.copy(target, targetStart + at - start, from, Math.min(chunk.length, from + end - at));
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
    while (this.chunks.length > 0 && this.offsets[0] + this.chunks[0].length <= ackedOffset) {
      this.chunks.shift();
      this.offsets.shift();
      if (this.cursor > 0) this.cursor--;
    }
  }

  /** Gives up on everything from an offset on, as if what was sent of it had been acknowledged. */
  discardFrom(offset: number): void {
    const { chunks, offsets } = this;
    const end = (this.writtenOffset = Math.max(this.sentOffset, offset));
    const last = offsets.findLastIndex((start) => start < end);
    chunks.length = offsets.length = last + 1;
    if (last >= 0) chunks[last] = chunks[last].subarray(0, end - offsets[last]);
    this.cursor = 0;
    this.onAcked(offset, end);
  }

  private chunkAt(offset: number): number {
    const { offsets, cursor } = this;
    if (offsets[cursor] <= offset && offset < offsets[cursor] + this.chunks[cursor].length) return cursor;
    let low = 0;
    for (let high = offsets.length - 1; low < high;) {
      const middle = (low + high + 1) >> 1;
      if (offsets[middle] <= offset) low = middle;
      else high = middle - 1;
    }
    return (this.cursor = low);
  }
}

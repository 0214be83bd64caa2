import { RangeSet } from '../range-set.js';

/** Neighbours that fit in this together are joined, so that tiny frames cannot cost an object each. */
const JOIN_BELOW_BYTES = 2048;

/**
 * Puts the bytes of a stream back in order. Frames that follow one another in a batch of datagrams are only noted
 * at first, and `settle` copies them into one chunk: it must be called before the batch's memory is reused.
 */
export class ReceiveBuffer {
  readOffset = 0;
  private readonly received = new RangeSet();
  /** Chunks in stream order, and the offset of each. */
  private readonly chunks: Buffer[] = [];
  private readonly offsets: number[] = [];
  /** The run of frames noted so far: where each piece starts and ends in `source`, and the run's stream offsets. */
  private source: Buffer | undefined;
  private readonly pieces: number[] = [];
  private runStart = 0;
  private runEnd = 0;

  /** How many separate stretches of data wait behind missing bytes. */
  get gaps(): number {
    const { count } = this.received;
    return count > 0 && this.received.start(0) === 0 ? count - 1 : count;
  }

  /** The offset up to which nothing is missing. */
  get contiguousOffset(): number {
    return this.received.count > this.gaps ? this.received.end(0) : 0;
  }

  insert(offset: number, source: Buffer, start: number, end: number): void {
    const endOffset = offset + end - start;
    const next = this.received.indexAfter(offset);
    if (next === this.received.count || this.received.start(next) >= endOffset) {
      this.note(offset, source, start, end);
    } else {
      this.noteMissingParts(offset, endOffset, source, start);
    }
    this.received.add(offset, endOffset);
  }

  settle(): void {
    const { source, pieces } = this;
    if (!source) return;
    const length = this.runEnd - this.runStart;
    // Data that must wait for a gap would pin a slab of Node's shared pool.
    const chunk = this.runStart === this.readOffset ? Buffer.allocUnsafe(length) : Buffer.allocUnsafeSlow(length);
    for (let at = 0, filled = 0; at < pieces.length; at += 2) {
      filled += source.copy(chunk, filled, pieces[at], pieces[at + 1]);
    }
    this.source = undefined;
    pieces.length = 0;
    this.store(this.runStart, chunk);
  }

  /** The next chunk in order, which is the caller's to keep. */
  read(): Buffer | undefined {
    if (this.offsets.length === 0 || this.offsets[0] !== this.readOffset) return undefined;
    this.readOffset += this.chunks[0].length;
    this.offsets.shift();
    return this.chunks.shift();
  }

  discard(): void {
    this.source = undefined;
    this.pieces.length = this.chunks.length = this.offsets.length = 0;
    this.received.clear();
  }

  private noteMissingParts(offset: number, endOffset: number, source: Buffer, start: number): void {
    this.received.forEachGap(offset, endOffset, (from, to) => {
      this.note(from, source, start + from - offset, start + to - offset);
    });
  }

  private note(offset: number, source: Buffer, start: number, end: number): void {
    if (start === end) return;
    if (source !== this.source || offset !== this.runEnd) {
      this.settle();
      this.source = source;
      this.runStart = offset;
    }
    this.pieces.push(start, end);
    this.runEnd = offset + end - start;
  }

  private store(offset: number, chunk: Buffer): void {
    const { chunks, offsets } = this;
    let index = 0;
    for (let high = offsets.length; index < high;) {
      const middle = (index + high) >> 1;
      if (offsets[middle] < offset) index = middle + 1;
      else high = middle;
    }
    chunks.splice(index, 0, chunk);
    offsets.splice(index, 0, offset);
    if (index + 1 < chunks.length) this.joinWithNext(index);
    if (index > 0) this.joinWithNext(index - 1);
  }

  private joinWithNext(index: number): void {
    const { chunks, offsets } = this;
    const first = chunks[index];
    const length = first.length + chunks[index + 1].length;
    if (length >= JOIN_BELOW_BYTES || offsets[index] + first.length !== offsets[index + 1]) return;
    const joined = Buffer.allocUnsafeSlow(length);
    joined.set(first);
    joined.set(chunks[index + 1], first.length);
    chunks.splice(index, 2, joined);
    offsets.splice(index + 1, 1);
  }
}

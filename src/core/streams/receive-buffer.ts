import { Queue } from '../queue.js';
import { RangeSet } from '../range-set.js';
import { lendChunk } from './block-pool.js';
import { freshChunk } from './fresh-chunk.js';
import { joinIfSmall, WaitingChunks } from './waiting-chunks.js';

/**
 * Puts the bytes of a stream back in order. Frames that follow one another in a batch of datagrams are only noted
 * at first, and `settle` copies them into one chunk: it must be called before the batch's memory is reused.
 */
export class ReceiveBuffer {
  readOffset = 0;
  private readonly received = new RangeSet();
  /** The chunks from `readOffset` to `readyOffset`, and those beyond. */
  private ready = new Queue<Buffer>();
  private readyOffset = 0;
  private waiting: WaitingChunks | undefined;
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
    const chunk = lendChunk(length) ?? freshChunk(length, this.runStart === this.readOffset);
    for (let at = 0, filled = 0; at < pieces.length; at += 2) {
      filled += source.copy(chunk, filled, pieces[at], pieces[at + 1]);
    }
    this.source = undefined;
    pieces.length = 0;
    this.store(this.runStart, chunk);
  }

  /** The next chunk in order, which is the caller's to keep. */
  read(): Buffer | undefined {
    const chunk = this.ready.shift();
    if (chunk) this.readOffset += chunk.length;
    return chunk;
  }

  discard(): void {
    this.source = this.waiting = undefined;
    this.pieces.length = 0;
    if (this.ready.length > 0) this.ready = new Queue();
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
    if (offset > this.readyOffset) {
      (this.waiting ??= new WaitingChunks()).add(offset, chunk);
      return;
    }
    const { ready } = this;
    for (let next: Buffer | undefined = chunk; next; next = this.waiting?.take(this.readyOffset)) {
      const joined = ready.length > 0 && joinIfSmall(ready.get(ready.length - 1), next);
      if (joined) ready.pop();
      ready.push(joined || next);
      this.readyOffset += next.length;
    }
    if (this.waiting?.size === 0) this.waiting = undefined;
  }
}

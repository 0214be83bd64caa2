/** Neighbours that fit in this together are joined, so that tiny frames cannot cost an object each. */
const JOIN_BELOW_BYTES = 2048;

/** The two as one, if they are small. The memory is its own, or it would pin a slab of Node's shared pool. */
export function joinIfSmall(first: Buffer | undefined, second: Buffer | undefined): Buffer | undefined {
  if (!first || !second || first.length + second.length >= JOIN_BELOW_BYTES) return undefined;
  const joined = Buffer.allocUnsafeSlow(first.length + second.length);
  joined.set(first);
  joined.set(second, first.length);
  return joined;
}

/** Chunks of a stream that wait behind a gap. They never overlap. */
export class WaitingChunks {
  private readonly byStart = new Map<number, Buffer>();
  private readonly byEnd = new Map<number, Buffer>();

  get size(): number {
    return this.byStart.size;
  }

  add(start: number, chunk: Buffer): void {
    const withNext = joinIfSmall(chunk, this.byStart.get(start + chunk.length));
    if (withNext) this.take(start + chunk.length);
    const tail = withNext ?? chunk;
    const end = start + tail.length;
    const withPrevious = joinIfSmall(this.byEnd.get(start), tail);
    if (withPrevious) this.take(end - withPrevious.length);
    const whole = withPrevious ?? tail;
    this.byStart.set(end - whole.length, whole);
    this.byEnd.set(end, whole);
  }

  /** Removes the chunk that starts here. */
  take(start: number): Buffer | undefined {
    const chunk = this.byStart.get(start);
    if (!chunk) return undefined;
    this.byStart.delete(start);
    this.byEnd.delete(start + chunk.length);
    return chunk;
  }
}

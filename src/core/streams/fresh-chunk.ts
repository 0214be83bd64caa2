/** Shorter chunks come with enough garbage of their own. */
const MIN_BALLASTED_BYTES = 16 * 1024;
const BYTES_PER_BALLAST_SLOT = 16;

/** Holds the latest ballast, or the compiler would see that it is never used and leave it out. */
const ballast: unknown[] = [];

/**
 * New memory for received data. One that must wait for a gap is not `pooled`, as it would pin a slab of Node's pool.
 *
 * A reader drops most chunks at once, and V8 frees them in a minor collection. But only allocation in its own heap
 * brings that on, and without any it stops for a full collection every 20 MB. So each large chunk comes with some.
 */
export function freshChunk(length: number, pooled: boolean): Buffer {
  if (length >= MIN_BALLASTED_BYTES) ballast[0] = new Array(Math.floor(length / BYTES_PER_BALLAST_SLOT));
  return pooled ? Buffer.allocUnsafe(length) : Buffer.allocUnsafeSlow(length);
}

export const BLOCK_BYTES = 64 * 1024;
const MAX_SPARE_BLOCKS = 256;
/** A shorter chunk would hold much more memory than flow control counts. */
const MIN_LENT_BYTES = BLOCK_BYTES * 0.75;

/**
 * Memory for stream data that can be used again. A new buffer each time would cost more in page faults and garbage
 * collection than the cipher does.
 */
const spare: Buffer[] = [];
/** The blocks that readers hold, with the length of their data. Undefined in a process that gives none back. */
let loans: WeakMap<ArrayBufferLike, { block: Buffer; length: number }> | undefined;

export function takeBlock(): Buffer {
  return spare.pop() ?? Buffer.allocUnsafeSlow(BLOCK_BYTES);
}

export function releaseBlock(block: Buffer): void {
  if (spare.length < MAX_SPARE_BLOCKS) spare.push(block);
}

/** Memory for received data that is the reader's to keep, if a block is worth using for it. */
export function lendChunk(length: number): Buffer | undefined {
  if (!loans || length < MIN_LENT_BYTES || length > BLOCK_BYTES) return undefined;
  const block = takeBlock();
  loans.set(block.buffer, { block, length });
  return block.subarray(0, length);
}

/** A stream's only reader is done with this piece and all before it. The piece that ends a lent chunk frees its block. */
export function recycle({ buffer, byteOffset, length }: Buffer): void {
  loans ??= new WeakMap();
  const loan = loans.get(buffer);
  if (loan?.length !== byteOffset + length) return;
  loans.delete(buffer);
  releaseBlock(loan.block);
}

export const BLOCK_BYTES = 64 * 1024;
const MAX_SPARE_BLOCKS = 256;

/**
 * Memory for data that waits to be acknowledged. It never leaves the core, so it can be used again. A new buffer for
 * each write would cost more in page faults and garbage collection than encrypting it does.
 */
const spare: Buffer[] = [];

export function takeBlock(): Buffer {
  return spare.pop() ?? Buffer.allocUnsafeSlow(BLOCK_BYTES);
}

export function releaseBlock(block: Buffer): void {
  if (spare.length < MAX_SPARE_BLOCKS) spare.push(block);
}

import { createCipheriv, createHash, type Cipher } from 'node:crypto';

const BLOCK_BYTES = 4096;

/** A repeatable stream of random values: AES in counter mode, keyed by the seed and a label. */
export class SeededRandom {
  private readonly cipher: Cipher;
  private block: Buffer = Buffer.alloc(0);
  private used = 0;

  /** Each user of randomness has its own label, so that one's draws do not shift another's. */
  constructor(seed: number, label: string) {
    const key = createHash('sha256').update(`${seed} ${label}`).digest();
    this.cipher = createCipheriv('aes-256-ctr', key, Buffer.alloc(16));
  }

  readonly bytes = (length: number): Buffer => {
    const start = this.take(length);
    return Buffer.from(this.block.subarray(start, start + length));
  };

  /** From 0 up to 1. */
  readonly fraction = (): number => {
    const start = this.take(4);
    return this.block.readUInt32BE(start) / 2 ** 32;
  };

  private take(length: number): number {
    if (this.used + length > this.block.length) {
      this.block = this.cipher.update(Buffer.alloc(Math.max(length, BLOCK_BYTES)));
      this.used = 0;
    }
    this.used += length;
    return this.used - length;
  }
}

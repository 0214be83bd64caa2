import type { CipherProvider } from './protection/cipher.js';

/** What the core takes from outside, beside datagrams and the time of each call. */
export interface Environment {
  readonly ciphers: CipherProvider;
  readonly randomBytes: (length: number) => Buffer;
  /** Unix time, for certificates, tickets and tokens only. */
  readonly wallClockMs: () => number;
}

/** A number from 0 up to 1. */
export function randomFraction(environment: Environment): number {
  return environment.randomBytes(4).readUInt32BE(0) / 2 ** 32;
}

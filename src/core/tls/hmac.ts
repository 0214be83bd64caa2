import { createHmac } from 'node:crypto';

export type HashName = 'sha256' | 'sha384';

/** Gives the first `length` bytes of the digest, or all of it. */
export type Hmac = (hash: HashName, key: Uint8Array, data: Uint8Array, length?: number) => Buffer;

export const portableHmac: Hmac = (hash, key, data, length) =>
  createHmac(hash, key).update(data).digest().subarray(0, length);

/** Either gives the same bytes, so unlike the clock or randomness it need not be handed to each connection. */
export let hmac: Hmac = portableHmac;

export function useHmac(faster: Hmac): void {
  hmac = faster;
}

import { portableHmac, type HashName, type Hmac } from '../../core/tls/hmac.js';
import type { Addon } from './addon.js';

/** As in `enum hash` of native/cipher.h. */
const HASH_IDS: Record<HashName, number> = { sha256: 0, sha384: 1 };
/** Room for any step of the key schedule, and for most sessions. */
const AREA_BYTES = 4096;

/** Copying in and out lets small buffers stay in V8's heap, where they cost least. */
export function nativeHmac(compute: NonNullable<Addon['hmac']>): Hmac {
  const area = new Uint8Array(AREA_BYTES);
  return (hash, key, data, length = Infinity) => {
    if (key.length + data.length > AREA_BYTES) return portableHmac(hash, key, data, length);
    area.set(key);
    area.set(data, key.length);
    const digest = Buffer.alloc(Math.min(length, compute(HASH_IDS[hash], area, key.length, data.length)));
    for (let at = 0; at < digest.length; at++) digest[at] = area[at];
    return digest;
  };
}

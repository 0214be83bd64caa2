import type {
  AeadName,
  CipherProvider,
  HeaderCipher,
  PacketBatch,
  PayloadCipher,
} from '../../core/protection/cipher.js';
import type { Addon } from './addon.js';

/** As in `enum aead` of native/cipher.h. */
const AEAD_IDS: Record<AeadName, number> = { 'aes-128-gcm': 0, 'aes-256-gcm': 1, 'chacha20-poly1305': 2 };

/**
 * A small array lies in V8's heap until the addon sees it, and from then on has memory of its own, which is slow to
 * make and to free. So the addon sees only a copy, in one of these.
 */
const loans: (Uint8Array | undefined)[] = [];

function lend(key: Uint8Array): Uint8Array {
  const loan = (loans[key.length] ??= new Uint8Array(key.length));
  loan.set(key);
  return loan;
}

class NativePayloadCipher implements PayloadCipher {
  private readonly keyAndIv: Uint8Array;

  constructor(
    private readonly addon: Addon,
    private readonly aead: number,
    key: Buffer,
    iv: Buffer,
  ) {
    this.keyAndIv = new Uint8Array(key.length + iv.length);
    this.keyAndIv.set(key);
    this.keyAndIv.set(iv, key.length);
  }

  seal({ bytes, offsets, count, packetNumbers }: PacketBatch, nonceSpace: number): void {
    this.addon.seal(this.aead, lend(this.keyAndIv), bytes, offsets, 0, count, packetNumbers, nonceSpace);
  }

  open({ bytes, offsets, packetNumbers, authentic }: PacketBatch, from: number, to: number, nonceSpace: number): void {
    this.addon.open(this.aead, lend(this.keyAndIv), bytes, offsets, from, to, packetNumbers, nonceSpace, authentic);
  }
}

class NativeHeaderCipher implements HeaderCipher {
  constructor(
    private readonly addon: Addon,
    private readonly aead: number,
    private readonly key: Uint8Array,
  ) {}

  protect({ bytes, offsets, count }: PacketBatch): void {
    this.addon.protect(this.aead, lend(this.key), bytes, offsets, 0, count);
  }

  unprotect({ bytes, offsets, count }: PacketBatch): void {
    this.addon.unprotect(this.aead, lend(this.key), bytes, offsets, 0, count);
  }
}

/** A cipher is only a copy of its key: the OpenSSL contexts belong to the thread (see native/cipher.h). */
export function nativeCipher(addon: Addon): CipherProvider {
  return {
    payloadCipher: (aead, key, iv) => new NativePayloadCipher(addon, AEAD_IDS[aead], key, iv),
    headerCipher: (aead, key) => new NativeHeaderCipher(addon, AEAD_IDS[aead], new Uint8Array(key)),
  };
}

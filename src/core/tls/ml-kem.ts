import crypto, { type KeyObject } from 'node:crypto';
import type * as Noble from '@noble/post-quantum/ml-kem.js';
import { lazy, loadLibrary } from '../lazy.js';

/** A client's half of a key exchange. `finish` returns the shared secret. */
export interface KeyOffer {
  readonly share: Buffer;
  finish(peerShare: Buffer): Buffer;
}

export interface Kem {
  offer(): KeyOffer;
  answer(peerShare: Buffer): { share: Buffer; secret: Buffer };
}

/** What node:crypto has since Node 24.7. */
interface NativeKemApi {
  generateKeyPairSync(type: 'ml-kem-768'): { publicKey: KeyObject; privateKey: KeyObject };
  encapsulate(publicKey: KeyObject): { sharedKey: Buffer; ciphertext: Buffer };
  decapsulate(privateKey: KeyObject, ciphertext: Buffer): Buffer;
}

const ENCAPSULATION_KEY_BYTES = 1184;
const SPKI = { type: 'spki', format: 'der' } as const;

const nativeKem = lazy((): Kem | undefined => {
  if (!('encapsulate' in crypto)) return undefined;
  const api = crypto as unknown as NativeKemApi;
  let spkiHeader: Buffer;
  try {
    // Node wraps the key in a SubjectPublicKeyInfo, whose header is the same for every key.
    spkiHeader = api.generateKeyPairSync('ml-kem-768').publicKey.export(SPKI).subarray(0, -ENCAPSULATION_KEY_BYTES);
  } catch {
    return undefined; // Node was built against an OpenSSL older than 3.5.
  }
  return {
    offer() {
      const { publicKey, privateKey } = api.generateKeyPairSync('ml-kem-768');
      return {
        share: publicKey.export(SPKI).subarray(spkiHeader.length),
        finish: (ciphertext) => api.decapsulate(privateKey, ciphertext),
      };
    },
    answer(peerShare) {
      if (peerShare.length !== ENCAPSULATION_KEY_BYTES) throw new RangeError('the ML-KEM key has the wrong size');
      const publicKey = crypto.createPublicKey({ key: Buffer.concat([spkiHeader, peerShare]), ...SPKI });
      const { ciphertext, sharedKey } = api.encapsulate(publicKey);
      return { share: ciphertext, secret: sharedKey };
    },
  };
});

export const portableMlKem768 = lazy((): Kem => {
  const { ml_kem768: kem } = loadLibrary('@noble/post-quantum/ml-kem.js') as typeof Noble;
  return {
    offer() {
      const { publicKey, secretKey } = kem.keygen();
      return {
        share: Buffer.from(publicKey),
        finish: (ciphertext) => Buffer.from(kem.decapsulate(ciphertext, secretKey)),
      };
    },
    answer(peerShare) {
      const { cipherText, sharedSecret } = kem.encapsulate(peerShare);
      return { share: Buffer.from(cipherText), secret: Buffer.from(sharedSecret) };
    },
  };
});

export function hasNativeMlKem(): boolean {
  return nativeKem() !== undefined;
}

export function mlKem768(): Kem {
  return nativeKem() ?? portableMlKem768();
}

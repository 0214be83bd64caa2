import { createECDH, createPublicKey, diffieHellman, generateKeyPairSync, type KeyObject } from 'node:crypto';
import { alert } from './alerts.js';
import { type Kem, type KeyOffer, mlKem768 } from './ml-kem.js';

/** A group seen as a key encapsulation: the client offers a share, and the server answers with its own. */
export interface NamedGroup extends Kem {
  readonly id: number;
  readonly name: string;
  /** Other spellings that OpenSSL accepts. */
  readonly aliases: readonly string[];
}

/** Node takes this form of the call, which its type declarations lack. */
const generateWithJwk = generateKeyPairSync as unknown as (
  type: 'x25519',
  options: { publicKeyEncoding: { format: 'jwk' } },
) => { publicKey: { x: string }; privateKey: KeyObject };

function offerX25519(): KeyOffer {
  // JWK is the one format that skips OpenSSL's slow encoders and decoders.
  const { publicKey, privateKey } = generateWithJwk('x25519', { publicKeyEncoding: { format: 'jwk' } });
  return {
    share: Buffer.from(publicKey.x, 'base64url'),
    finish(peerShare) {
      const key = { kty: 'OKP', crv: 'X25519', x: peerShare.toString('base64url') };
      // OpenSSL refuses a result of all zeros, as RFC 8446, section 7.4.2 demands.
      return diffieHellman({ privateKey, publicKey: createPublicKey({ key, format: 'jwk' }) });
    },
  };
}

const UNCOMPRESSED_POINT = 4;

function offerEcdh(curve: string): KeyOffer {
  const ecdh = createECDH(curve);
  return {
    share: ecdh.generateKeys(),
    finish(peerShare) {
      // RFC 8446, section 4.2.8.2. OpenSSL checks that the point is on the curve.
      if (peerShare[0] !== UNCOMPRESSED_POINT) throw new RangeError('the point is not in uncompressed form');
      return ecdh.computeSecret(peerShare);
    },
  };
}

function diffieHellmanKem(offer: () => KeyOffer): Kem {
  return {
    offer,
    answer(peerShare) {
      const own = offer();
      return { share: own.share, secret: own.finish(peerShare) };
    },
  };
}

const X25519_SHARE_BYTES = 32;

export const X25519: NamedGroup = { id: 0x001d, name: 'X25519', aliases: [], ...diffieHellmanKem(offerX25519) };

/** In both shares and in the secret, the ML-KEM part comes first (draft-ietf-tls-ecdhe-mlkem). */
export const X25519MLKEM768: NamedGroup = {
  id: 0x11ec,
  name: 'X25519MLKEM768',
  aliases: [],
  offer() {
    const [lattice, curve] = [mlKem768().offer(), X25519.offer()];
    return {
      share: Buffer.concat([lattice.share, curve.share]),
      finish: (peerShare) =>
        Buffer.concat([
          lattice.finish(peerShare.subarray(0, -X25519_SHARE_BYTES)),
          curve.finish(peerShare.subarray(-X25519_SHARE_BYTES)),
        ]),
    };
  },
  answer(peerShare) {
    const lattice = mlKem768().answer(peerShare.subarray(0, -X25519_SHARE_BYTES));
    const curve = X25519.answer(peerShare.subarray(-X25519_SHARE_BYTES));
    return {
      share: Buffer.concat([lattice.share, curve.share]),
      secret: Buffer.concat([lattice.secret, curve.secret]),
    };
  },
};

/** In order of preference. */
export const NAMED_GROUPS: readonly NamedGroup[] = [
  X25519MLKEM768,
  X25519,
  {
    id: 0x0017,
    name: 'P-256',
    aliases: ['prime256v1', 'secp256r1'],
    ...diffieHellmanKem(() => offerEcdh('prime256v1')),
  },
  { id: 0x0018, name: 'P-384', aliases: ['secp384r1'], ...diffieHellmanKem(() => offerEcdh('secp384r1')) },
];

/** Runs a step on the peer's share. The primitives throw on a share of the wrong size or value. */
export function withPeerShare<T>(group: NamedGroup, step: () => T): T {
  try {
    return step();
  } catch {
    throw alert('illegal_parameter', `the peer's ${group.name} key share is invalid`);
  }
}

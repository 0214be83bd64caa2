/** Signature schemes (RFC 8446, section 4.2.3) and CertificateVerify (section 4.4.3). */
import { constants, type KeyObject, sign, type SignKeyObjectInput, verify } from 'node:crypto';
import { alert } from './alerts.js';
import type { Role } from './key-schedule.js';
import { MAX_RSA_BITS, MIN_RSA_BITS } from '../limits.js';
import type { CertificateVerify } from './messages.js';

export interface SignatureScheme {
  readonly id: number;
  readonly keyType: 'ec' | 'ed25519' | 'ed448' | 'rsa' | 'rsa-pss';
  readonly hash: 'sha256' | 'sha384' | 'sha512' | null;
  readonly curve?: string;
}

const SCHEMES: readonly SignatureScheme[] = [
  { id: 0x0403, keyType: 'ec', hash: 'sha256', curve: 'prime256v1' },
  { id: 0x0503, keyType: 'ec', hash: 'sha384', curve: 'secp384r1' },
  { id: 0x0603, keyType: 'ec', hash: 'sha512', curve: 'secp521r1' },
  { id: 0x0807, keyType: 'ed25519', hash: null },
  { id: 0x0808, keyType: 'ed448', hash: null },
  { id: 0x0804, keyType: 'rsa', hash: 'sha256' },
  { id: 0x0805, keyType: 'rsa', hash: 'sha384' },
  { id: 0x0806, keyType: 'rsa', hash: 'sha512' },
  { id: 0x0809, keyType: 'rsa-pss', hash: 'sha256' },
  { id: 0x080a, keyType: 'rsa-pss', hash: 'sha384' },
  { id: 0x080b, keyType: 'rsa-pss', hash: 'sha512' },
];

/** RSASSA-PKCS1-v1_5 may sign certificates, but never a handshake. */
const CERTIFICATE_ONLY_SCHEME_IDS = [0x0401, 0x0501, 0x0601];

export const ADVERTISED_SCHEME_IDS: readonly number[] = [
  ...SCHEMES.map(({ id }) => id),
  ...CERTIFICATE_ONLY_SCHEME_IDS,
];

export function schemesFor(key: KeyObject): SignatureScheme[] {
  const { namedCurve, hashAlgorithm } = key.asymmetricKeyDetails ?? {};
  return SCHEMES.filter(
    ({ keyType, curve, hash }) =>
      keyType === key.asymmetricKeyType && curve === namedCurve && (hashAlgorithm ?? hash) === hash,
  );
}

/** Says what is wrong with a key that is weak or of a kind that we do not use. */
export function keyDefect(key: KeyObject): string | undefined {
  const { namedCurve, modulusLength: bits } = key.asymmetricKeyDetails ?? {};
  if (schemesFor(key).length === 0) return `an unsupported key (${namedCurve ?? key.asymmetricKeyType ?? 'unknown'})`;
  if (bits !== undefined && (bits < MIN_RSA_BITS || bits > MAX_RSA_BITS)) {
    return `an RSA key of ${bits} bits, outside ${MIN_RSA_BITS} to ${MAX_RSA_BITS}`;
  }
  return undefined;
}

function signedContent(signer: Role, transcriptHash: Buffer): Buffer {
  return Buffer.concat([Buffer.from(`${' '.repeat(64)}TLS 1.3, ${signer} CertificateVerify\0`), transcriptHash]);
}

function withPadding(key: KeyObject, { keyType }: SignatureScheme): SignKeyObjectInput {
  if (keyType !== 'rsa' && keyType !== 'rsa-pss') return { key };
  return { key, padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_DIGEST };
}

export function signTranscript(
  signer: Role,
  transcriptHash: Buffer,
  key: KeyObject,
  scheme: SignatureScheme,
): CertificateVerify {
  const signature = sign(scheme.hash, signedContent(signer, transcriptHash), withPadding(key, scheme));
  return { schemeId: scheme.id, signature };
}

export function verifyTranscript(signer: Role, transcriptHash: Buffer, key: KeyObject, proof: CertificateVerify): void {
  const scheme = schemesFor(key).find(({ id }) => id === proof.schemeId);
  if (!scheme)
    throw alert('illegal_parameter', `the ${signer}'s signature scheme is not offered or does not fit its key`);
  let valid: boolean;
  try {
    valid = verify(scheme.hash, signedContent(signer, transcriptHash), withPadding(key, scheme), proof.signature);
  } catch {
    valid = false; // OpenSSL throws on some malformed signatures and returns false on others.
  }
  if (!valid) throw alert('decrypt_error', `the ${signer}'s CertificateVerify signature is wrong`);
}

import type { KeyObject, X509Certificate } from 'node:crypto';
import { QuicError } from '../errors.js';
import { invalidOption } from './alerts.js';
import { encodeCertificate } from './messages.js';
import { toArray } from './options.js';
import { keyDefect, schemesFor, type SignatureScheme } from './signatures.js';
import { describe } from './x509/certificate.js';
import { type FileContents, type KeySource, loadCertificates, loadPrivateKey } from './x509/load.js';

export interface CertificateOptions {
  /** A certificate and its intermediates, in PEM or DER. With several keys, one chain for each. */
  cert: FileContents | readonly FileContents[];
  /** The private key. With several, a handshake uses the first whose kind the peer accepts. */
  key: KeySource | readonly KeySource[];
  passphrase?: string | undefined;
}

/** A chain and the key that proves it ours. */
export interface Credential {
  /** The whole Certificate message, which is the same for every handshake. */
  readonly certificateMessage: Buffer;
  readonly key: KeyObject;
  readonly schemes: readonly SignatureScheme[];
}

export interface Signer {
  readonly credential: Credential;
  readonly scheme: SignatureScheme;
}

export function loadCredentials({ cert, key, passphrase }: Partial<CertificateOptions>): Credential[] {
  const chains = toArray(cert ?? []).map((contents) => loadCertificates(contents, 'cert'));
  const keys = toArray(key ?? []).map((source) => loadPrivateKey(source, passphrase));
  if (chains.length === 0 || keys.length === 0) throw invalidOption('both cert and key are needed');
  return keys.map((privateKey) => makeCredential(privateKey, keys.length === 1 ? [chains.flat()] : chains));
}

function makeCredential(key: KeyObject, chains: readonly X509Certificate[][]): Credential {
  const defect = keyDefect(key);
  if (defect) throw new QuicError('ERR_TLS_INVALID_KEY', `key is ${defect}`);
  for (const chain of chains) {
    // Files list chains in either order. An issuer's key is never taken for the leaf's, as it is there by mistake.
    const issuesOthers = (issuer: X509Certificate): boolean =>
      chain.some((other) => !other.raw.equals(issuer.raw) && other.checkIssued(issuer));
    const leaf = chain.find((member, index) => member.checkPrivateKey(key) && (index === 0 || !issuesOthers(member)));
    if (!leaf) continue;
    const ordered = [leaf, ...chain.filter((member) => !member.raw.equals(leaf.raw))];
    return { certificateMessage: encodeCertificate(ordered.map(({ raw }) => raw)), key, schemes: schemesFor(key) };
  }
  throw new QuicError(
    'ERR_OSSL_X509_KEY_VALUES_MISMATCH',
    `the private key does not match the certificate ${describe(chains[0][0])}`,
  );
}

export function chooseSigner(credentials: readonly Credential[], peerSchemeIds: readonly number[]): Signer | undefined {
  for (const credential of credentials) {
    const scheme = credential.schemes.find(({ id }) => peerSchemeIds.includes(id));
    if (scheme) return { credential, scheme };
  }
  return undefined;
}

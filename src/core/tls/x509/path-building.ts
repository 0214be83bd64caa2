import type { TransportError } from '../../errors.js';
import { alert } from '../alerts.js';
import { MAX_PATH_CERTIFICATES } from '../../limits.js';
import { type Certificate, describe, quote } from './certificate.js';
import type { TrustStore } from './trust-store.js';

function namesIssuer(certificate: Certificate, issuer: Certificate): boolean {
  const { authorityKeyId } = certificate;
  const { subjectKeyId } = issuer;
  const keyDiffers = authorityKeyId !== undefined && subjectKeyId !== undefined && !authorityKeyId.equals(subjectKeyId);
  return certificate.issuer.canonical === issuer.subject.canonical && !keyDiffers;
}

/**
 * Finds the path from `leaf` to a self-signed member of the store, leaf first. `others` may be in any order and hold
 * strangers. As in OpenSSL, a trusted issuer is preferred to one that the peer sent, which gets past cross-signatures
 * by retired roots, and no choice is ever revisited, so a peer cannot make the search long.
 */
export function buildPath(
  leaf: Certificate,
  others: readonly Certificate[],
  store: TrustStore,
  nowMs: number,
): Certificate[] {
  const path = [leaf];
  let top = leaf;
  let inStore = false;

  const chooseIssuer = (candidates: readonly Certificate[]): Certificate | undefined => {
    const issuers = candidates.filter((candidate) => namesIssuer(top, candidate) && !path.includes(candidate));
    return issuers.find(({ notBeforeMs, notAfterMs }) => notBeforeMs <= nowMs && nowMs <= notAfterMs) ?? issuers.at(0);
  };

  while (!namesIssuer(top, top)) {
    if (path.length === MAX_PATH_CERTIFICATES) {
      throw alert('unknown_ca', `the certificate chain is longer than ${MAX_PATH_CERTIFICATES}`, 'CERT_CHAIN_TOO_LONG');
    }
    const trusted = chooseIssuer(store.candidateIssuers(top));
    const issuer = trusted ?? (inStore ? undefined : chooseIssuer(others));
    if (!issuer) throw unknownIssuer(top, top === leaf, inStore);
    inStore = trusted !== undefined;
    top = issuer;
    path.push(issuer);
  }

  if (inStore || store.has(top)) return path;
  const name = describe(top.x509);
  throw top === leaf
    ? alert('unknown_ca', `the certificate ${name} is self-signed and not trusted`, 'DEPTH_ZERO_SELF_SIGNED_CERT')
    : alert('unknown_ca', `the certificate chain ends in the untrusted root ${name}`, 'SELF_SIGNED_CERT_IN_CHAIN');
}

function unknownIssuer({ x509 }: Certificate, isLeaf: boolean, inStore: boolean): TransportError {
  const message = `the certificate ${describe(x509)} was issued by ${quote(x509.issuer)}, which is not trusted`;
  if (inStore) return alert('unknown_ca', message, 'UNABLE_TO_GET_ISSUER_CERT');
  return alert('unknown_ca', message, isLeaf ? 'UNABLE_TO_VERIFY_LEAF_SIGNATURE' : 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY');
}

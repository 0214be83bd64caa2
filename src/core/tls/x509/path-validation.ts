/** RFC 5280, section 6.1, without policies and revocation. As in OpenSSL, the root's own limits and dates count. */
import type { X509Certificate } from 'node:crypto';
import type { TransportError } from '../../errors.js';
import { alert, type AlertName } from '../alerts.js';
import type { Role } from '../key-schedule.js';
import { keyDefect } from '../signatures.js';
import { type Certificate, describe } from './certificate.js';
import { checkNameConstraints } from './name-constraints.js';

const DIGITAL_SIGNATURE = 0x80;
const KEY_CERT_SIGN = 0x04;

const PURPOSES = {
  server: { extendedKeyUsage: '2b06010505070301', netscapeType: 0x40 },
  client: { extendedKeyUsage: '2b06010505070302', netscapeType: 0x80 },
} as const;

export interface PathUse {
  /** Whom the leaf is to authenticate. */
  readonly role: Role;
  readonly nowMs: number;
  /** The DNS name that the leaf is to prove, if any. */
  readonly dnsName: string | undefined;
}

function refuse(name: AlertName, x509: X509Certificate, problem: string, code: string): TransportError {
  return alert(name, `the certificate ${describe(x509)} ${problem}`, code);
}

/** `path` runs from the leaf to a trusted root, which may be one and the same. */
export function validatePath(path: readonly Certificate[], use: PathUse): void {
  // From the root down, so that no work is done on the word of a certificate that is not yet proven.
  for (let depth = path.length - 1; depth >= 0; depth--) {
    const certificate = path[depth];
    const issuer = path.at(depth + 1);
    checkKey(certificate.x509, depth === 0);
    if (issuer) checkSignature(certificate, issuer);
    checkDates(certificate, use.nowMs);
    if (certificate.hasUnknownCriticalExtension) {
      const problem = 'has a critical extension that is not understood';
      throw refuse('unsupported_certificate', certificate.x509, problem, 'UNHANDLED_CRITICAL_EXTENSION');
    }
    if (depth > 0) checkAuthority(certificate, path.slice(1, depth), issuer === undefined);
    checkPurpose(certificate, use.role, depth === 0);
    // Section 6.1.3 (b) exempts an authority's new certificate for itself.
    if (depth === 0 || !isSelfIssued(certificate)) {
      checkNameConstraints(certificate, path.slice(depth + 1), depth === 0 ? use : undefined);
    }
  }
}

function isSelfIssued({ subject, issuer }: Certificate): boolean {
  return subject.canonical === issuer.canonical;
}

export function checkKey(x509: X509Certificate, isLeaf: boolean): void {
  let defect: string | undefined;
  try {
    defect = keyDefect(x509.publicKey);
  } catch {
    defect = 'a key that cannot be read';
  }
  if (defect) throw refuse('bad_certificate', x509, `has ${defect}`, isLeaf ? 'EE_KEY_TOO_SMALL' : 'CA_KEY_TOO_SMALL');
}

function checkSignature({ x509, hasStrongSignature }: Certificate, issuer: Certificate): void {
  if (!hasStrongSignature) {
    throw refuse('bad_certificate', x509, 'is signed with a weak or unknown algorithm', 'CA_MD_TOO_WEAK');
  }
  // checkIssued also has OpenSSL compare the authority's serial number, and refuse extensions that it finds malformed.
  if (!x509.checkIssued(issuer.x509) || !x509.verify(issuer.x509.publicKey)) {
    throw refuse(
      'bad_certificate',
      x509,
      `is not validly signed by ${describe(issuer.x509)}`,
      'CERT_SIGNATURE_FAILURE',
    );
  }
}

function checkDates({ x509, notBeforeMs, notAfterMs }: Certificate, nowMs: number): void {
  if (nowMs < notBeforeMs) {
    const problem = `is not valid before ${new Date(notBeforeMs).toISOString()}; is this machine's clock right?`;
    throw refuse('certificate_expired', x509, problem, 'CERT_NOT_YET_VALID');
  }
  if (nowMs > notAfterMs) {
    throw refuse('certificate_expired', x509, `expired at ${new Date(notAfterMs).toISOString()}`, 'CERT_HAS_EXPIRED');
  }
}

/** Section 6.1.4 (k) to (n). Some roots are older than extensions. */
function checkAuthority(certificate: Certificate, intermediatesBelow: readonly Certificate[], isRoot: boolean): void {
  const { x509, isAuthority, isVersion1, keyUsage, maxPathLength } = certificate;
  if (!(isVersion1 ? isRoot : isAuthority) || !allows(keyUsage, KEY_CERT_SIGN)) {
    throw refuse('unknown_ca', x509, 'may not issue certificates', 'INVALID_CA');
  }
  if (intermediatesBelow.filter((below) => !isSelfIssued(below)).length > maxPathLength) {
    throw refuse('unknown_ca', x509, `allows only ${maxPathLength} intermediates below it`, 'PATH_LENGTH_EXCEEDED');
  }
}

/** An issuer's extended key usage binds what it issues, as in every browser. A leaf has to sign (RFC 8446, 4.4.2.2). */
function checkPurpose(certificate: Certificate, role: Role, isLeaf: boolean): void {
  const { x509, extendedKeyUsage, keyUsage, netscapeType } = certificate;
  const purpose = PURPOSES[role];
  const servesRole = extendedKeyUsage?.includes(purpose.extendedKeyUsage) ?? true;
  const fitsLeaf = allows(keyUsage, DIGITAL_SIGNATURE) && allows(netscapeType, purpose.netscapeType);
  if (!servesRole || (isLeaf && !fitsLeaf)) {
    throw refuse('unsupported_certificate', x509, `may not be used to authenticate a TLS ${role}`, 'INVALID_PURPOSE');
  }
}

/** An extension that is absent restricts nothing. */
function allows(bits: number | undefined, wanted: number): boolean {
  return bits === undefined || (bits & wanted) !== 0;
}

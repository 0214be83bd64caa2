import { createHash, X509Certificate } from 'node:crypto';
import { createCertificate, QuicError } from '../index.js';
import { toBytes, type BufferSource } from './bytes.js';
import { invalidArgument } from './errors.js';

export interface WebTransportHash {
  /** Only `sha-256` can match. */
  algorithm: string;
  value: BufferSource;
}

export interface BrowserCertificate {
  cert: string;
  key: string;
  /** For a client's `serverCertificateHashes`. */
  hash: { algorithm: 'sha-256'; value: Uint8Array<ArrayBuffer> };
  expires: Date;
}

const MAX_VALIDITY_DAYS = 14;
const DAY_MS = 86_400_000;

/** Makes a self-signed certificate that browsers accept by its hash. It lasts 13 days by default, and at most 14. */
export async function createBrowserCertificate({
  names,
  days = MAX_VALIDITY_DAYS - 1,
}: { names?: readonly string[]; days?: number } = {}): Promise<BrowserCertificate> {
  if (days > MAX_VALIDITY_DAYS)
    throw invalidArgument(`browsers refuse a certificate of over ${MAX_VALIDITY_DAYS} days`);
  const { cert, key } = await createCertificate({ names, days, keyType: 'ec' });
  const certificate = new X509Certificate(cert);
  const value = new Uint8Array(hashOf(certificate));
  return { cert, key, hash: { algorithm: 'sha-256', value }, expires: new Date(certificate.validTo) };
}

/** Copies the hashes that can match. */
export function usableHashes(hashes: readonly WebTransportHash[]): Buffer[] {
  return hashes
    .filter(({ algorithm }) => algorithm.toLowerCase() === 'sha-256')
    .map(({ value }) => Buffer.from(toBytes(value)));
}

/** The W3C's "verify a certificate hash", with its "custom certificate requirements". */
export async function checkCertificate(
  certificate: X509Certificate | undefined,
  hashes: readonly Buffer[],
  nowMs: number,
): Promise<void> {
  const refusal = (why: string): QuicError =>
    new QuicError('ERR_WEBTRANSPORT_CERTIFICATE', `the server's certificate ${why}`);
  if (!certificate || !hashes.some((hash) => hash.equals(hashOf(certificate))))
    throw refusal('matches none of the hashes');
  const notBeforeMs = Date.parse(certificate.validFrom);
  const notAfterMs = Date.parse(certificate.validTo);
  if (!(await isVersion3(certificate))) throw refusal('is not of X.509 version 3');
  if (certificate.publicKey.asymmetricKeyDetails?.namedCurve !== 'prime256v1')
    throw refusal('has no ECDSA key on P-256');
  if (!(notBeforeMs <= nowMs && nowMs <= notAfterMs)) throw refusal('has expired, or is not yet valid');
  if (notAfterMs - notBeforeMs > MAX_VALIDITY_DAYS * DAY_MS) throw refusal(`lasts over ${MAX_VALIDITY_DAYS} days`);
}

function hashOf(certificate: X509Certificate): Buffer {
  return createHash('sha256').update(certificate.raw).digest();
}

/** Node does not tell the version. */
async function isVersion3({ raw }: X509Certificate): Promise<boolean> {
  const [{ AsnConvert }, x509] = await Promise.all([import('@peculiar/asn1-schema'), import('@peculiar/asn1-x509')]);
  return AsnConvert.parse(raw, x509.Certificate).tbsCertificate.version === x509.Version.v3;
}

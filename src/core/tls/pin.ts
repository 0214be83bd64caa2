import { createHash, type X509Certificate } from 'node:crypto';
import { printable } from '../errors.js';
import { invalidOption } from './alerts.js';
import { loadCertificates } from './x509/load.js';

/** The SHA-256 of the first certificate's SubjectPublicKeyInfo, in lowercase hex. */
export function certificatePin(cert: string | Buffer): string {
  return pinOf(loadCertificates(cert, 'cert')[0]);
}

export function pinOf(certificate: X509Certificate): string {
  return createHash('sha256')
    .update(certificate.publicKey.export({ type: 'spki', format: 'der' }))
    .digest('hex');
}

/** Takes hex, hex with colons, or base64 with or without curl's `sha256//`. Returns lowercase hex. */
export function parsePin(pin: unknown): string {
  const text = String(pin)
    .trim()
    .replace(/^sha256(\/\/|:)/i, '');
  if (/^[\da-f]{64}$|^[\da-f]{2}(:[\da-f]{2}){31}$/i.test(text)) return text.replaceAll(':', '').toLowerCase();
  if (/^[\w+/-]{43}=?$/.test(text)) return Buffer.from(text, 'base64').toString('hex');
  throw invalidOption(`the pin "${printable(text)}" is not a SHA-256 hash in hex or base64`);
}

import { hash, type X509Certificate } from 'node:crypto';
import type { PeerCertificate } from 'node:tls';
import { isAddress } from '../address.js';
import { printable, TransportError } from '../errors.js';
import { alert, invalidOption, messageOf } from './alerts.js';
import { lazy } from '../lazy.js';
import { MAX_SESSION_SECONDS } from '../limits.js';
import { toArray } from './options.js';
import { parsePin, pinOf } from './pin.js';
import { RecentlyUsed } from './recently-used.js';
import { decodeX509, parseCertificate, quote } from './x509/certificate.js';
import { type FileContents, loadCertificates, toBytes } from './x509/load.js';
import { buildPath } from './x509/path-building.js';
import { checkKey, validatePath } from './x509/path-validation.js';
import { TrustStore } from './x509/trust-store.js';

export interface TrustOptions {
  /** The authorities to trust in place of the default ones, in PEM or DER. */
  ca?: FileContents | readonly FileContents[] | undefined;
  /** With `false`, a peer that fails the checks is let in and marked as not authorized. A pin is enforced regardless. */
  rejectUnauthorized?: boolean | undefined;
}

export interface ServerTrustOptions extends TrustOptions {
  /** The SHA-256 of the server's SubjectPublicKeyInfo, or several. Replaces the checks of chain, name and dates. */
  pin?: string | readonly string[] | undefined;
  /** Replaces the check of the name, as in node:tls: returns an Error to refuse the certificate. */
  checkServerIdentity?: ((hostname: string, cert: PeerCertificate) => Error | undefined) | undefined;
}

/** What a full handshake learned about the peer. Resumed handshakes inherit it. */
export interface PeerIdentity {
  readonly certificate: X509Certificate | undefined;
  /** The code of the check that failed, where a failure is tolerated. */
  readonly authorizationError: string | undefined;
  /** When a full handshake is due again. */
  readonly expiresAtMs: number;
}

export function anonymousPeer(nowMs: number): PeerIdentity {
  return { certificate: undefined, authorizationError: undefined, expiresAtMs: nowMs + MAX_SESSION_SECONDS * 1000 };
}

/** A program gives each connection the same `ca`, which may be a bundle of hundreds. */
const authoritiesByFile = new RecentlyUsed<X509Certificate[]>(8);

function loadAuthorities(file: FileContents): X509Certificate[] {
  return authoritiesByFile.get(toBytes(file, 'ca').toString('latin1'), () => loadCertificates(file, 'ca'));
}

/** Decides whether the peer's certificate is good enough. */
export class PeerVerifier {
  /** A digest of the settings. A session is resumed only under those that it was made with. */
  readonly fingerprint: Buffer;
  readonly rejectsUnauthorized: boolean;
  private readonly pins: readonly string[] | undefined;
  private readonly checkServerIdentity: ServerTrustOptions['checkServerIdentity'];
  private readonly store: () => TrustStore;

  /** `serverName` is the DNS name or IP address that a server must prove, and undefined where the peer is a client. */
  constructor(
    options: ServerTrustOptions,
    private readonly serverName: string | undefined,
    defaultRoots: () => readonly string[],
  ) {
    const { ca, pin, checkServerIdentity } = options;
    if (!['undefined', 'function'].includes(typeof checkServerIdentity)) {
      throw invalidOption('checkServerIdentity must be a function');
    }
    this.checkServerIdentity = checkServerIdentity;
    this.rejectsUnauthorized = options.rejectUnauthorized !== false;
    this.pins = pin === undefined ? undefined : toArray(pin).map(parsePin);
    if (this.pins?.length === 0) throw invalidOption('pin must not be an empty list');
    const authorities = ca === undefined ? undefined : toArray(ca).flatMap(loadAuthorities);
    this.store = lazy(() =>
      authorities ? TrustStore.fromCertificates(authorities) : TrustStore.fromRoots(defaultRoots()),
    );

    const authorityHashes = authorities?.map(({ fingerprint256 }) => fingerprint256);
    const settings = [
      serverName,
      this.pins,
      authorityHashes,
      this.rejectsUnauthorized,
      checkServerIdentity !== undefined,
    ];
    this.fingerprint = hash('sha256', JSON.stringify(settings), 'buffer');
  }

  /** Loads the roots and the DER decoder, and has the parser compiled by running it once. */
  prepare(): void {
    if (!this.pins) this.store().sample();
  }

  /** `chain` is what the peer sent, leaf first. Throws unless it is trusted, or a failure is tolerated. */
  verify(chain: readonly Buffer[], nowMs: number): PeerIdentity & { certificate: X509Certificate } {
    const certificate = decodePeerCertificate(chain[0]);
    const { expiresAtMs } = anonymousPeer(nowMs);
    // The handshake's own signature rests on this key, so no setting excuses it.
    checkKey(certificate, true);
    if (this.pins) checkPin(certificate, this.pins);
    try {
      const notAfterMs = this.pins ? Infinity : this.checkChain(certificate, chain.slice(1), nowMs);
      this.checkName(certificate);
      return { certificate, authorizationError: undefined, expiresAtMs: Math.min(expiresAtMs, notAfterMs) };
    } catch (error) {
      if (this.rejectsUnauthorized || !(error instanceof TransportError)) throw error;
      return { certificate, authorizationError: error.code, expiresAtMs };
    }
  }

  /** The fingerprint cannot tell one callback from another, so a stored certificate is put to the present one. */
  stillAccepts({ certificate }: PeerIdentity): boolean {
    return certificate !== undefined && this.askApplication(certificate) === undefined;
  }

  /** Returns the time at which the first member of the path expires. */
  private checkChain(leaf: X509Certificate, others: readonly Buffer[], nowMs: number): number {
    const { serverName } = this;
    const sent = others.map((der) => parseCertificate(decodePeerCertificate(der)));
    const path = buildPath(parseCertificate(leaf), sent, this.store(), nowMs);
    const dnsName = serverName !== undefined && !isAddress(serverName) ? serverName : undefined;
    validatePath(path, { role: serverName === undefined ? 'client' : 'server', nowMs, dnsName });
    return Math.min(...path.map(({ notAfterMs }) => notAfterMs));
  }

  private checkName(certificate: X509Certificate): void {
    const { serverName } = this;
    const refusal = this.askApplication(certificate);
    if (refusal) throw refusal;
    if (serverName === undefined || this.pins || this.checkServerIdentity) return;

    const match = isAddress(serverName)
      ? certificate.checkIP(serverName)
      : certificate.checkHost(serverName, { partialWildcards: false });
    if (match !== undefined) return;
    const names = quote(certificate.subjectAltName ?? certificate.subject);
    throw alert(
      'bad_certificate',
      `the certificate is not for ${serverName} but for ${names}`,
      'ERR_TLS_CERT_ALTNAME_INVALID',
    );
  }

  private askApplication(certificate: X509Certificate): TransportError | undefined {
    if (!this.checkServerIdentity || this.serverName === undefined) return undefined;
    let refusal: unknown;
    try {
      refusal = this.checkServerIdentity(this.serverName, certificate.toLegacyObject());
      if (!refusal) return undefined;
    } catch (error) {
      refusal = error;
    }
    const code = refusal instanceof Error && 'code' in refusal ? String(refusal.code) : 'ERR_TLS_CERT_ALTNAME_INVALID';
    return alert('bad_certificate', printable(messageOf(refusal)), code);
  }
}

function decodePeerCertificate(der: Buffer): X509Certificate {
  let certificate: X509Certificate | undefined;
  try {
    certificate = decodeX509(der);
  } catch {
    certificate = undefined;
  }
  // The constructor also takes PEM, and overlooks trailing bytes.
  if (!certificate?.raw.equals(der))
    throw alert('bad_certificate', 'the peer sent a certificate that is not X.509', 'CERT_MALFORMED');
  return certificate;
}

function checkPin(certificate: X509Certificate, pins: readonly string[]): void {
  const pin = pinOf(certificate);
  if (pins.includes(pin)) return;
  throw alert(
    'bad_certificate',
    `the server's certificate does not match the pin: its key has ${pin}`,
    'ERR_TLS_PIN_MISMATCH',
  );
}

import { X509Certificate } from 'node:crypto';
import { lazy } from '../../lazy.js';
import { type Certificate, parseCertificate } from './certificate.js';
import { findCertificates } from './load.js';

interface Entry {
  readonly der: Buffer;
  /** Present for certificates that the user named, which are checked at start-up. */
  readonly x509?: X509Certificate;
  readonly parse: () => Certificate | undefined;
}

function makeEntry(der: Buffer, x509?: X509Certificate): Entry {
  const parse = lazy(() => {
    try {
      return parseCertificate(x509 ?? new X509Certificate(der));
    } catch {
      return undefined; // A damaged member of a bundle vouches for nothing, and must not spoil the others.
    }
  });
  return { der, x509, parse };
}

/** Trusted certificates. Parsing all of Node's roots would take 20 ms, so each is parsed when a chain first names it. */
export class TrustStore {
  private static readonly byRoots = new WeakMap<readonly string[], TrustStore>();

  private constructor(private readonly entries: readonly Entry[]) {}

  static fromCertificates(certificates: readonly X509Certificate[]): TrustStore {
    return new TrustStore(certificates.map((x509) => makeEntry(x509.raw, x509)));
  }

  /** Every connection that is given the same array shares one store. */
  static fromRoots(roots: readonly string[]): TrustStore {
    const store =
      this.byRoots.get(roots) ?? new TrustStore(roots.flatMap(findCertificates).map((der) => makeEntry(der)));
    this.byRoots.set(roots, store);
    return store;
  }

  /** One member, parsed, so that the parser has run once. */
  sample(): Certificate | undefined {
    return this.entries.at(0)?.parse();
  }

  has({ x509: { raw } }: Certificate): boolean {
    return this.entries.some(({ der }) => der.equals(raw));
  }

  /** Members that may have issued `certificate`. An issuer's name is encoded as its subject is (RFC 5280, 4.1.2.6). */
  candidateIssuers(certificate: Certificate): Certificate[] {
    const name = certificate.issuer.encoded;
    if (name.length === 0) return []; // It would be found in every member.
    return this.entries
      .filter(({ der, x509 }) => der.includes(name) || (x509 !== undefined && certificate.x509.checkIssued(x509)))
      .flatMap(({ parse }) => parse() ?? []);
  }
}

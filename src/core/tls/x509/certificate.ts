/** The fields of a certificate (RFC 5280, section 4) that path validation needs and X509Certificate does not show. */
import { X509Certificate } from 'node:crypto';
import { printable } from '../../errors.js';
import { alert, messageOf } from '../alerts.js';
import { RecentlyUsed } from '../recently-used.js';
import { contentsOf, contextTag, type Element, elements, members, oid, Tag, unwrap } from './der.js';
import { type DistinguishedName, type GeneralName, parseDistinguishedName, parseGeneralName } from './names.js';

const ExtensionId = {
  subjectKeyIdentifier: '551d0e',
  keyUsage: '551d0f',
  subjectAltName: '551d11',
  basicConstraints: '551d13',
  nameConstraints: '551d1e',
  authorityKeyIdentifier: '551d23',
  extKeyUsage: '551d25',
  netscapeCertType: '6086480186f8420101',
  certificatePolicies: '551d20',
  policyMappings: '551d21',
  inhibitAnyPolicy: '551d36',
} as const;

/**
 * What may be marked critical. Any policy is acceptable to us, so the three policy extensions cannot change the
 * outcome unless policyConstraints demands one (section 6.1.5), and that is not on this list.
 */
const MAY_BE_CRITICAL: readonly string[] = Object.values(ExtensionId).filter(
  (id) => id !== ExtensionId.subjectKeyIdentifier && id !== ExtensionId.authorityKeyIdentifier,
);

/** RSA and ECDSA with SHA-256, SHA-384 or SHA-512, then Ed25519 and Ed448. */
const STRONG_SIGNATURES = /^(2a864886f70d01010[bcd]|2a8648ce3d04030[234]|2b657[01])$/;
const RSASSA_PSS = '2a864886f70d01010a';
/** SHA-256, SHA-384 and SHA-512. */
const STRONG_HASHES = /^60864801650304020[123]$/;

/** What peers can make a process keep: some 2 MB. */
const MAX_DECODED_CERTIFICATES = 64;
const MAX_KEPT_CERTIFICATE_BYTES = 8192;

export interface NameConstraints {
  readonly permitted: readonly GeneralName[];
  readonly excluded: readonly GeneralName[];
}

export interface Certificate {
  readonly x509: X509Certificate;
  readonly isVersion1: boolean;
  readonly subject: DistinguishedName;
  readonly issuer: DistinguishedName;
  readonly notBeforeMs: number;
  readonly notAfterMs: number;
  readonly hasStrongSignature: boolean;
  readonly hasUnknownCriticalExtension: boolean;
  readonly isAuthority: boolean;
  readonly maxPathLength: number;
  /** The first eight bits of the bit string, as are those of `netscapeType`. */
  readonly keyUsage: number | undefined;
  readonly netscapeType: number | undefined;
  readonly extendedKeyUsage: readonly string[] | undefined;
  readonly altNames: readonly GeneralName[];
  readonly nameConstraints: NameConstraints | undefined;
  readonly subjectKeyId: Buffer | undefined;
  readonly authorityKeyId: Buffer | undefined;
}

/** Names a certificate in an error message. */
export function describe(x509: X509Certificate): string {
  return quote(x509.subject || x509.subjectAltName);
}

/** Makes a peer's names fit for one line. */
export function quote(names: string | undefined): string {
  const line = (names ?? '').replaceAll('\n', ', ');
  return `"${printable(line.length > 200 ? `${line.slice(0, 200)}...` : line)}"`;
}

/**
 * OpenSSL takes longer to decode a certificate than to do the rest of a handshake, and a program meets the same few
 * again and again. Only the decoding is kept: every check of trust is made afresh.
 */
const decoded = new RecentlyUsed<X509Certificate>(MAX_DECODED_CERTIFICATES);
const parsed = new WeakMap<X509Certificate, Certificate>();

export function decodeX509(der: Buffer): X509Certificate {
  if (der.length > MAX_KEPT_CERTIFICATE_BYTES) return new X509Certificate(der);
  return decoded.get(der.toString('latin1'), () => new X509Certificate(der));
}

export function parseCertificate(x509: X509Certificate): Certificate {
  try {
    const certificate = parsed.get(x509) ?? readCertificate(x509);
    parsed.set(x509, certificate);
    return certificate;
  } catch (error) {
    throw alert(
      'bad_certificate',
      `the certificate ${describe(x509)} is malformed: ${messageOf(error)}`,
      'CERT_MALFORMED',
    );
  }
}

function readCertificate(x509: X509Certificate): Certificate {
  const fields = members(elements(unwrap(x509.raw, Tag.SEQUENCE))[0]);
  const isVersion1 = fields[0].tag !== contextTag(0);
  const [, signatureAlgorithm, issuer, , subject, , ...optionalFields] = fields.slice(isVersion1 ? 0 : 1);
  const extensions = readExtensions(optionalFields.find(({ tag }) => tag === contextTag(3)));

  const contents = (name: keyof typeof ExtensionId, tag: number): Buffer | undefined => {
    const extension = extensions.get(ExtensionId[name]);
    return extension && unwrap(extension.value, tag);
  };
  const list = (name: keyof typeof ExtensionId): Element[] | undefined => {
    const sequence = contents(name, Tag.SEQUENCE);
    return sequence && elements(sequence);
  };
  const bits = (name: keyof typeof ExtensionId): number | undefined => {
    const bitString = contents(name, Tag.BIT_STRING);
    return bitString && (bitString.at(1) ?? 0);
  };

  const subtrees = list('nameConstraints');
  return {
    x509,
    isVersion1,
    subject: parseDistinguishedName(contentsOf(subject, Tag.SEQUENCE)),
    issuer: parseDistinguishedName(contentsOf(issuer, Tag.SEQUENCE)),
    notBeforeMs: readTime(x509.validFrom),
    notAfterMs: readTime(x509.validTo),
    hasStrongSignature: isStrongSignature(signatureAlgorithm),
    hasUnknownCriticalExtension: [...extensions].some(
      ([id, { critical }]) => critical && !MAY_BE_CRITICAL.includes(id),
    ),
    ...readBasicConstraints(list('basicConstraints') ?? []),
    keyUsage: bits('keyUsage'),
    netscapeType: bits('netscapeCertType'),
    extendedKeyUsage: list('extKeyUsage')?.map(oid),
    altNames: list('subjectAltName')?.map(parseGeneralName) ?? [],
    nameConstraints: subtrees && { permitted: readSubtrees(subtrees, 0), excluded: readSubtrees(subtrees, 1) },
    subjectKeyId: contents('subjectKeyIdentifier', Tag.OCTET_STRING),
    authorityKeyId: list('authorityKeyIdentifier')?.find(({ tag }) => tag === 0x80)?.contents,
  };
}

function readTime(text: string): number {
  const timeMs = Date.parse(text);
  if (Number.isNaN(timeMs)) throw new RangeError('a date cannot be read');
  return timeMs;
}

const isTrue = (element: Element | undefined): boolean => element?.tag === Tag.BOOLEAN && element.contents[0] > 0;

function readExtensions(field: Element | undefined): Map<string, { critical: boolean; value: Buffer }> {
  const extensions = new Map<string, { critical: boolean; value: Buffer }>();
  for (const extension of field ? elements(unwrap(field.contents, Tag.SEQUENCE)) : []) {
    const parts = members(extension);
    const id = oid(parts[0]);
    if (extensions.has(id)) throw new RangeError('an extension is repeated');
    extensions.set(id, { critical: isTrue(parts[1]), value: contentsOf(parts.at(-1), Tag.OCTET_STRING) });
  }
  return extensions;
}

function readBasicConstraints(fields: readonly Element[]): Pick<Certificate, 'isAuthority' | 'maxPathLength'> {
  const pathLength = fields.find(({ tag }) => tag === Tag.INTEGER)?.contents;
  const maxPathLength = pathLength ? pathLength.readIntBE(0, pathLength.length) : Infinity;
  if (maxPathLength < 0) throw new RangeError('the path length is negative');
  return { isAuthority: isTrue(fields.at(0)), maxPathLength };
}

function readSubtrees(fields: readonly Element[], fieldNumber: number): GeneralName[] {
  const field = fields.find(({ tag }) => tag === contextTag(fieldNumber));
  return (field ? elements(field.contents) : []).map((subtree) => {
    const [base, ...distances] = members(subtree);
    if (distances.length > 0) throw new RangeError('a name constraint has a minimum or maximum'); // Section 4.2.1.10.
    return parseGeneralName(base);
  });
}

function isStrongSignature(algorithm: Element): boolean {
  const [id, parameters] = members(algorithm);
  if (oid(id) !== RSASSA_PSS) return STRONG_SIGNATURES.test(oid(id));
  // The hash is a parameter, and is SHA-1 when left out (RFC 4055, section 3.1).
  const hash = members(parameters).find(({ tag }) => tag === contextTag(0));
  return hash !== undefined && STRONG_HASHES.test(oid(elements(unwrap(hash.contents, Tag.SEQUENCE)).at(0)));
}

/** Makes certificates with any flaw that a test wants. */
import {
  createHash,
  createPublicKey,
  generateKeyPairSync,
  type KeyPairKeyObjectResult,
  randomBytes,
  sign,
  X509Certificate,
} from 'node:crypto';
import { AsnConvert, OctetString } from '@peculiar/asn1-schema';
import * as asn1 from '@peculiar/asn1-x509';

export const DAY_MS = 86_400_000;
type Names = Partial<asn1.GeneralName>[];

export interface Profile {
  name?: string;
  organization?: string;
  key?: string;
  hash?: 'sha1' | 'sha256' | 'sha384';
  /** From now. */
  days?: [from: number, to: number];
  version1?: boolean;
  /** `null` leaves basicConstraints out. */
  authority?: boolean | null;
  pathLength?: number;
  keyUsage?: number;
  purposes?: string[];
  names?: Names;
  permitted?: Names;
  excluded?: Names;
  extra?: { id: string; critical: boolean; value: number[] };
  keyIds?: boolean;
  /** Signs in place of the issuer's key. */
  forgedWith?: string;
}

export interface Issued {
  subject: asn1.Name;
  key: string;
  cert: string;
  der: Buffer;
}

const toPem = ({ privateKey }: KeyPairKeyObjectResult): string =>
  privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
export const ecKey = (namedCurve = 'P-256'): string => toPem(generateKeyPairSync('ec', { namedCurve }));
export const rsaKey = (modulusLength: number): string => toPem(generateKeyPairSync('rsa', { modulusLength }));

const SIGNATURES = {
  ec: { sha1: '1.2.840.10045.4.1', sha256: '1.2.840.10045.4.3.2', sha384: '1.2.840.10045.4.3.3' },
  rsa: { sha1: '1.2.840.113549.1.1.5', sha256: '1.2.840.113549.1.1.11', sha384: '1.2.840.113549.1.1.12' },
};

export function distinguishedName(organization?: string, name?: string): asn1.Name {
  const attributes = Object.entries({ '2.5.4.10': organization, '2.5.4.3': name }).filter(([, text]) => text);
  return new asn1.Name(
    attributes.map(([type, utf8String]) => {
      const value = new asn1.AttributeValue({ utf8String });
      return new asn1.RelativeDistinguishedName([new asn1.AttributeTypeAndValue({ type, value })]);
    }),
  );
}

const spki = (key: string): Buffer => createPublicKey(key).export({ type: 'spki', format: 'der' });
const keyId = (key: string): Buffer => createHash('sha1').update(key).digest();

function extensionsOf(profile: Profile, key: string, issuerKey: string): asn1.Extensions {
  const {
    authority = false,
    pathLength,
    keyUsage,
    purposes,
    names,
    permitted,
    excluded,
    extra,
    keyIds = true,
  } = profile;
  const all = new asn1.Extensions();
  const add = (extnID: string, critical: boolean, value: object): void => {
    const encoded = value instanceof Uint8Array ? value : AsnConvert.serialize(value);
    all.push(new asn1.Extension({ extnID, critical, extnValue: new OctetString(encoded) }));
  };
  const subtrees = (bases?: Names): asn1.GeneralSubtrees | undefined =>
    bases &&
    new asn1.GeneralSubtrees(bases.map((base) => new asn1.GeneralSubtree({ base: new asn1.GeneralName(base) })));

  if (authority !== null)
    add(asn1.id_ce_basicConstraints, true, new asn1.BasicConstraints({ cA: authority, pathLenConstraint: pathLength }));
  if (keyUsage) add(asn1.id_ce_keyUsage, true, new asn1.KeyUsage(keyUsage));
  if (purposes) add(asn1.id_ce_extKeyUsage, false, new asn1.ExtendedKeyUsage(purposes));
  if (names?.length)
    add(
      asn1.id_ce_subjectAltName,
      false,
      new asn1.SubjectAlternativeName(names.map((name) => new asn1.GeneralName(name))),
    );
  if (permitted ?? excluded) {
    add(
      asn1.id_ce_nameConstraints,
      true,
      new asn1.NameConstraints({ permittedSubtrees: subtrees(permitted), excludedSubtrees: subtrees(excluded) }),
    );
  }
  if (keyIds) {
    add(asn1.id_ce_subjectKeyIdentifier, false, new asn1.SubjectKeyIdentifier(keyId(key)));
    add(
      asn1.id_ce_authorityKeyIdentifier,
      false,
      new asn1.AuthorityKeyIdentifier({ keyIdentifier: new asn1.KeyIdentifier(keyId(issuerKey)) }),
    );
  }
  if (extra) add(extra.id, extra.critical, Uint8Array.from(extra.value));
  return all;
}

/** Without an issuer, the certificate is self-signed. */
export function issue(profile: Profile, issuer?: Pick<Issued, 'subject' | 'key'>): Issued {
  const { key = ecKey(), hash = 'sha256', days = [-1, 30], organization = 'Example', name } = profile;
  const subject = distinguishedName(organization, name);
  const issuerKey = issuer?.key ?? key;
  const signingKey = profile.forgedWith ?? issuerKey;
  const isRsa = createPublicKey(signingKey).asymmetricKeyType === 'rsa';
  const signatureAlgorithm = new asn1.AlgorithmIdentifier(
    isRsa ? { algorithm: SIGNATURES.rsa[hash], parameters: null } : { algorithm: SIGNATURES.ec[hash] },
  );
  const [notBefore, notAfter] = days.map((count) => new Date(Date.now() + count * DAY_MS));
  const tbsCertificate = new asn1.TBSCertificate({
    version: profile.version1 ? asn1.Version.v1 : asn1.Version.v3,
    serialNumber: Uint8Array.of(1, ...randomBytes(8)).buffer,
    signature: signatureAlgorithm,
    issuer: issuer?.subject ?? subject,
    subject,
    validity: new asn1.Validity({ notBefore, notAfter }),
    subjectPublicKeyInfo: AsnConvert.parse(spki(key), asn1.SubjectPublicKeyInfo),
    extensions: profile.version1 ? undefined : extensionsOf(profile, key, issuerKey),
  });
  const signatureValue = Uint8Array.from(
    sign(hash, Buffer.from(AsnConvert.serialize(tbsCertificate)), signingKey),
  ).buffer;
  const der = Buffer.from(
    AsnConvert.serialize(new asn1.Certificate({ tbsCertificate, signatureAlgorithm, signatureValue })),
  );
  return { subject, key, der, cert: new X509Certificate(der).toString() };
}

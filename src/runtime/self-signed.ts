import { createPublicKey, generateKeyPair, type KeyObject, randomBytes, sign, X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { promisify } from 'node:util';
import { printable } from '../core/errors.js';
import { invalidOption } from '../core/tls/alerts.js';
import { normalizeHostName } from '../core/tls/options.js';
import { pinOf } from '../core/tls/pin.js';

export interface SelfSignedOptions {
  /** Host names and IP addresses. By default `localhost`, `127.0.0.1` and `::1`. */
  names?: readonly string[] | undefined;
  /** By default 13: browsers take a certificate by its hash only if it lasts at most two weeks. */
  days?: number | undefined;
  /** By default `ec`, on P-256. An `ed25519` certificate has the same size every time. */
  keyType?: 'ec' | 'ed25519' | 'rsa' | undefined;
  /** By default an hour ago, for clients whose clocks are behind. */
  notBefore?: Date | undefined;
}

export interface SelfSignedCertificate {
  cert: string;
  key: string;
  /** For a client's `pin` option. */
  pin: string;
}

const HOUR_MS = 3_600_000;
const MAX_COMMON_NAME_LENGTH = 64;
const COMMON_NAME = '2.5.4.3';
const generate = promisify(generateKeyPair);

const KEY_TYPES = {
  ec: {
    generate: () => generate('ec', { namedCurve: 'P-256' }),
    hash: 'sha256',
    signature: { algorithm: '1.2.840.10045.4.3.2' },
  },
  ed25519: { generate: () => generate('ed25519'), hash: null, signature: { algorithm: '1.3.101.112' } },
  rsa: {
    generate: () => generate('rsa', { modulusLength: 2048 }),
    hash: 'sha256',
    signature: { algorithm: '1.2.840.113549.1.1.11', parameters: null },
  },
} as const;

/** Makes a key and a self-signed certificate for a server or a client. Peers trust it by its pin, or as their `ca`. */
export async function createCertificate(options: SelfSignedOptions = {}): Promise<SelfSignedCertificate> {
  const { days = 13, keyType = 'ec', notBefore = new Date(Date.now() - HOUR_MS) } = options;
  const names = (options.names ?? ['localhost', '127.0.0.1', '::1']).map(parseName);
  const notAfter = new Date(notBefore.getTime() + days * 24 * HOUR_MS);
  if (names.length === 0) throw invalidOption('names must hold at least one host name or IP address');
  if (!Object.hasOwn(KEY_TYPES, keyType)) throw invalidOption('keyType must be ec, ed25519 or rsa');
  if (!(days > 0 && notBefore.getUTCFullYear() >= 1950 && notAfter.getUTCFullYear() <= 9999)) {
    throw invalidOption('days must be positive, and the validity must lie between the years 1950 and 9999');
  }

  const { privateKey } = await KEY_TYPES[keyType].generate();
  const certificate = new X509Certificate(await encodeCertificate(privateKey, keyType, names, { notBefore, notAfter }));
  const key = privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
  return { cert: certificate.toString(), key, pin: pinOf(certificate) };
}

function parseName(text: string): string {
  // The URL parser writes IPv6 in the plain hexadecimal form that the encoder expects.
  if (isIP(text) === 6) return new URL(`https://[${text.replace(/%.*/, '')}]`).hostname.slice(1, -1);
  const name = normalizeHostName(text);
  if (/^(\*\.)?[\w-]+(\.[\w-]+)*$/.test(name)) return name;
  throw invalidOption(`"${printable(text)}" is neither a host name nor an IP address`);
}

async function encodeCertificate(
  privateKey: KeyObject,
  keyType: keyof typeof KEY_TYPES,
  names: readonly string[],
  validity: { notBefore: Date; notAfter: Date },
): Promise<Buffer> {
  const [{ AsnConvert, OctetString }, x509] = await Promise.all([
    import('@peculiar/asn1-schema'),
    import('@peculiar/asn1-x509'),
  ]);
  const extension = (extnID: string, critical: boolean, value: unknown): InstanceType<typeof x509.Extension> =>
    new x509.Extension({ extnID, critical, extnValue: new OctetString(AsnConvert.serialize(value)) });

  const commonName = new x509.AttributeValue({ utf8String: names[0].slice(0, MAX_COMMON_NAME_LENGTH) });
  const subject = new x509.Name([
    new x509.RelativeDistinguishedName([new x509.AttributeTypeAndValue({ type: COMMON_NAME, value: commonName })]),
  ]);
  const altNames = names.map((name) => new x509.GeneralName(isIP(name) ? { iPAddress: name } : { dNSName: name }));
  const signatureAlgorithm = new x509.AlgorithmIdentifier(KEY_TYPES[keyType].signature);
  const publicKey = createPublicKey(privateKey).export({ type: 'spki', format: 'der' });

  const tbsCertificate = new x509.TBSCertificate({
    version: x509.Version.v3,
    // The first byte keeps the number positive and its encoding of one length.
    serialNumber: Uint8Array.of(0x40, ...randomBytes(15)).buffer,
    signature: signatureAlgorithm,
    issuer: subject,
    subject,
    validity: new x509.Validity(validity),
    subjectPublicKeyInfo: AsnConvert.parse(publicKey, x509.SubjectPublicKeyInfo),
    extensions: new x509.Extensions([
      // Not an authority: whoever trusts this certificate trusts its key for these names alone.
      extension(x509.id_ce_basicConstraints, true, new x509.BasicConstraints({ cA: false })),
      extension(
        x509.id_ce_extKeyUsage,
        false,
        new x509.ExtendedKeyUsage([x509.id_kp_serverAuth, x509.id_kp_clientAuth]),
      ),
      extension(x509.id_ce_subjectAltName, false, new x509.SubjectAlternativeName(altNames)),
    ]),
  });
  const signature = sign(KEY_TYPES[keyType].hash, Buffer.from(AsnConvert.serialize(tbsCertificate)), privateKey);
  const signatureValue = Uint8Array.from(signature).buffer;
  return Buffer.from(
    AsnConvert.serialize(new x509.Certificate({ tbsCertificate, signatureAlgorithm, signatureValue })),
  );
}

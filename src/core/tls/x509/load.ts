/** Reads certificates and keys as people have them. */
import { createPrivateKey, KeyObject, type PrivateKeyInput, X509Certificate } from 'node:crypto';
import { printable, QuicError } from '../../errors.js';
import { invalidOption } from '../alerts.js';

/** What a PEM or DER file holds, not its name. */
export type FileContents = string | Uint8Array;
export type KeySource = FileContents | KeyObject | { pem: FileContents; passphrase?: string | undefined };

interface PemBlock {
  readonly label: string;
  /** The Proc-Type and DEK-Info lines of a key that is encrypted in OpenSSL's old way. */
  readonly headers: readonly string[];
  readonly der: Buffer;
}

const DER_SEQUENCE = 0x30;
const PEM_HEADER = /(?:Proc-Type|DEK-Info): *\S+/g;

export function toBytes(contents: FileContents, option: string): Buffer {
  if (typeof contents === 'string' || contents instanceof Uint8Array) return Buffer.from(contents);
  throw invalidOption(`${option} must be a string or a Buffer with the contents of a PEM or DER file`);
}

/** Whatever stands outside the blocks is passed over: a byte-order mark, comments, the output of `openssl -text`. */
function findPemBlocks(text: string): PemBlock[] {
  // PEM is ASCII, so dropping NULs decodes UTF-16. Environment variables and JSON bring line ends as a written "\n".
  const ascii = text.replaceAll('\0', '').replace(/\\[nr]/g, '\n');
  return ascii
    .split('-----BEGIN ')
    .slice(1)
    .map((block) => {
      const [, label = '', body = ''] = /^([A-Z\d ]+)-----([^]*?)-----END \1-----/.exec(block) ?? [];
      const der = Buffer.from(body.replace(PEM_HEADER, '').replace(/[^A-Za-z\d+/]/g, ''), 'base64');
      // A block that is cut short keeps its label and has no contents, so that it is reported and not overlooked.
      return { label: label || block.split('-', 1)[0], headers: body.match(PEM_HEADER) ?? [], der };
    });
}

const isCertificateBlock = ({ label }: PemBlock): boolean => /^(X509 )?CERTIFICATE$/.test(label);

/** The certificates in PEM text, unparsed. */
export function findCertificates(text: string): Buffer[] {
  return findPemBlocks(text)
    .filter(isCertificateBlock)
    .map(({ der }) => der);
}

function explainAbsence(bytes: Buffer, blocks: readonly PemBlock[]): string {
  if (blocks.length > 0)
    return `only ${[...new Set(blocks.map(({ label }) => label.slice(0, 40)))].map(printable).join(' and ')}`;
  if (bytes.length === 0) return 'it is empty';
  if (/^[^\n]{1,255}\.(pem|crt|cer|der|key)$/i.test(bytes.toString())) return "give the file's contents, not its name";
  return 'it is neither PEM nor DER';
}

/** Returns at least one certificate. `option` names the input in errors. */
export function loadCertificates(contents: FileContents, option: string): X509Certificate[] {
  const bytes = toBytes(contents, option);
  const blocks = findPemBlocks(bytes.toString('latin1'));
  const isDer = blocks.length === 0 && bytes[0] === DER_SEQUENCE;
  const encoded = isDer ? [bytes] : blocks.filter(isCertificateBlock).map(({ der }) => der);
  if (encoded.length === 0) {
    throw new QuicError('ERR_TLS_INVALID_CERT', `${option} holds no certificate: ${explainAbsence(bytes, blocks)}`);
  }
  return encoded.map((der, index) => {
    try {
      return new X509Certificate(der);
    } catch (cause) {
      const message = `certificate ${index + 1} in ${option} is damaged, cut short or not X.509`;
      throw new QuicError('ERR_TLS_INVALID_CERT', message, { cause });
    }
  });
}

export function loadPrivateKey(source: KeySource, passphrase: string | undefined): KeyObject {
  if (source instanceof KeyObject) {
    if (source.type !== 'private') throw invalidOption('key must be a private key');
    return source;
  }
  if (source instanceof Object && 'pem' in source) return loadPrivateKey(source.pem, source.passphrase ?? passphrase);

  const bytes = toBytes(source, 'key');
  const blocks = findPemBlocks(bytes.toString('latin1'));
  const block = blocks.find(({ label }) => /^(RSA |EC |DSA |ENCRYPTED )?PRIVATE KEY$/.test(label));
  if (block) {
    const isEncrypted = block.label.startsWith('ENCRYPTED') || block.headers.length > 0;
    return importKey([{ key: toCleanPem(block), passphrase }], isEncrypted);
  }
  if (blocks.length > 0 || bytes[0] !== DER_SEQUENCE) {
    throw new QuicError('ERR_TLS_INVALID_KEY', `key holds no usable private key: ${explainAbsence(bytes, blocks)}`);
  }
  const types = ['pkcs8', 'pkcs1', 'sec1'] as const;
  return importKey(
    types.map((type) => ({ key: bytes, format: 'der', type, passphrase })),
    isEncryptedDer(bytes),
  );
}

function toCleanPem({ label, headers, der }: PemBlock): string {
  const preamble = headers.length > 0 ? [...headers, ''] : [];
  const lines = der.toString('base64').match(/.{1,64}/g) ?? [];
  return [`-----BEGIN ${label}-----`, ...preamble, ...lines, `-----END ${label}-----`, ''].join('\n');
}

function isEncryptedDer(key: Buffer): boolean {
  try {
    createPrivateKey({ key, format: 'der', type: 'pkcs8' });
    return false;
  } catch (error) {
    return (error as { code?: string }).code === 'ERR_MISSING_PASSPHRASE';
  }
}

function importKey(readings: readonly PrivateKeyInput[], isEncrypted: boolean): KeyObject {
  if (isEncrypted && readings[0].passphrase === undefined) {
    throw new QuicError('ERR_MISSING_PASSPHRASE', 'the private key is encrypted, and no passphrase was given');
  }
  let cause: unknown;
  for (const reading of readings) {
    try {
      return createPrivateKey(reading);
    } catch (error) {
      cause ??= error;
    }
  }
  if (isEncrypted)
    throw new QuicError('ERR_OSSL_BAD_DECRYPT', 'the passphrase does not open the private key', { cause });
  throw new QuicError('ERR_TLS_INVALID_KEY', 'key is damaged, cut short or not a private key', { cause });
}

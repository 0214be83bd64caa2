import { createPrivateKey } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { QuicError } from '../../src/core/errors.js';
import type { ClientTlsOptions } from '../../src/core/tls/client-context.js';
import { chooseSigner, loadCredentials } from '../../src/core/tls/credentials.js';
import { decodeCertificate } from '../../src/core/tls/messages.js';
import type { CertificateOptions, ServerTlsOptions } from '../../src/core/tls/server-context.js';
import { clientContext, expectAgreement, Pair, serverContext } from './harness.js';
import { ecKey, issue, rsaKey } from './pki.js';

const root = issue({ name: 'Root', authority: true });
const middle = issue({ name: 'Middle', authority: true }, root);
const ec = issue({ name: 'localhost' }, middle);
const rsa = issue({ name: 'localhost', key: rsaKey(2048) }, middle);
const encrypted = { cipher: 'aes-256-cbc', passphrase: 'sesame' };

function exportKey(pem: string, type: 'pkcs1' | 'pkcs8' | 'sec1', format: 'pem' | 'der', more = {}): string | Buffer {
  return createPrivateKey(pem).export({ type, format: format as 'pem', ...more });
}

function chainOf(options: CertificateOptions): Buffer[] {
  return decodeCertificate(loadCredentials(options)[0].certificateMessage);
}

function refusalOf(action: () => unknown): string {
  try {
    action();
  } catch (error) {
    if (error instanceof QuicError) return `${error.code}: ${error.message}`;
    throw error;
  }
  return 'accepted';
}

describe('keys and certificates load', () => {
  it.each([
    ['pkcs8', 'pem', ec, {}],
    ['pkcs8', 'der', ec, {}],
    ['pkcs8', 'pem', ec, encrypted],
    ['pkcs8', 'der', rsa, encrypted],
    ['sec1', 'pem', ec, {}],
    ['sec1', 'der', ec, {}],
    ['sec1', 'pem', ec, encrypted],
    ['pkcs1', 'pem', rsa, {}],
    ['pkcs1', 'der', rsa, {}],
    ['pkcs1', 'pem', rsa, encrypted],
  ] as const)('from %s in %s (%#)', (type, format, { key, der }, more) => {
    expect(chainOf({ cert: der, key: exportKey(key, type, format, more), passphrase: 'sesame' })).toEqual([der]);
  });

  it.each<[string, (text: string) => string | Buffer]>([
    ['as it is', (text) => text],
    ['with CRLF', (text) => text.replaceAll('\n', '\r\n')],
    ['with a byte-order mark', (text) => Buffer.from(`\ufeff${text}`)],
    ['in UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['with text around', (text) => `0 s:CN = localhost\nBag Attributes\n${text}-- end --`],
    ['indented', (text) => text.replace(/^/gm, '    ')],
    ['on one line', (text) => text.replaceAll('\n', ' ')],
    ['with written line ends', (text) => JSON.stringify(text)],
    [
      'after EC PARAMETERS',
      (text) => `-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n${text}`,
    ],
  ])('from one combined file %s', (_, save) => {
    const file = save(`${exportKey(ec.key, 'sec1', 'pem', encrypted).toString()}${ec.cert}${middle.cert}`);
    expect(chainOf({ cert: file, key: file, passphrase: 'sesame' })).toEqual([ec.der, middle.der]);
  });

  it('from a chain in reverse, an array, a KeyObject or { pem, passphrase }', () => {
    expect(chainOf({ cert: middle.cert + ec.cert, key: createPrivateKey(ec.key) })).toEqual([ec.der, middle.der]);
    const key = [{ pem: exportKey(ec.key, 'pkcs8', 'pem', encrypted), passphrase: 'sesame' }];
    expect(chainOf({ cert: [ec.der, middle.cert], key })).toEqual([ec.der, middle.der]);
  });

  it('as two pairs, of which the peer gets the kind that it accepts', () => {
    const credentials = loadCredentials({ cert: [rsa.cert, ec.cert], key: [ec.key, rsa.key] });
    const served = (...schemeIds: number[]): Buffer[] =>
      decodeCertificate(chooseSigner(credentials, schemeIds)!.credential.certificateMessage);
    expect([served(0x0804, 0x0403), served(0x0804)]).toEqual([[ec.der], [rsa.der]]);
  });

  it.each(['P-384', 'P-521'])('and sign on %s, with a ca in DER', (curve) => {
    const { cert, key } = issue({ name: 'localhost', key: ecKey(curve) }, root);
    expectAgreement(new Pair({ ca: [root.der] }, { cert, key }).run());
  });
});

describe('bad settings are named at start-up', () => {
  const locked = exportKey(ec.key, 'pkcs8', 'pem', encrypted);
  it.each<[Partial<ServerTlsOptions>, RegExp]>([
    [{ key: rsa.key }, /^ERR_OSSL_X509_KEY_VALUES_MISMATCH: .* does not match .*CN=localhost/],
    [{ cert: ec.cert + middle.cert, key: middle.key }, /^ERR_OSSL_X509_KEY_VALUES_MISMATCH/],
    [{ key: locked }, /^ERR_MISSING_PASSPHRASE/],
    [{ key: exportKey(ec.key, 'pkcs8', 'der', encrypted) }, /^ERR_MISSING_PASSPHRASE/],
    [{ key: locked, passphrase: 'wrong' }, /^ERR_OSSL_BAD_DECRYPT/],
    [{ key: ec.cert }, /no usable private key: only CERTIFICATE/],
    [{ cert: ec.key }, /no certificate: only PRIVATE KEY/],
    [{ cert: 'tls/cert.pem' }, /contents, not its name/],
    [{ cert: '' }, /it is empty/],
    [{ cert: ec.cert + middle.cert.slice(0, 200) }, /certificate 2 in cert is damaged/],
    [{ key: ec.key.slice(0, 100) }, /key is damaged/],
    [{ key: rsaKey(1024) }, /RSA key of 1024 bits/],
    [{ key: ecKey('secp256k1') }, /unsupported key \(secp256k1\)/],
    [{ key: undefined }, /both cert and key/],
    [{ key: 7 as never }, /key must be/],
    [{ alpn: [] }, /alpn must/],
    [{ alpn: undefined }, /alpn must/],
    [{ ciphers: 'HIGH' }, /ciphers must/],
    [{ ecdhCurve: 'X448' }, /"X448" is not one of/],
    [{ ticketKeys: Buffer.alloc(32) }, /48 bytes/],
    [{ sessionTimeout: 1e9 }, /sessionTimeout must/],
  ])('for a server (%#)', (options, expected) => {
    expect(refusalOf(() => serverContext({ cert: ec.cert, key: ec.key, ...options }))).toMatch(expected);
  });

  it.each<[Partial<ClientTlsOptions>, RegExp]>([
    [{ ca: 'hello' }, /ca holds no certificate/],
    [{ pin: 'abc' }, /not a SHA-256 hash/],
    [{ pin: '' }, /not a SHA-256 hash/],
    [{ pin: [] }, /empty list/],
    [{ servername: '.example.net' }, /neither a host name nor an IP address/],
    [{ cert: ec.cert }, /both cert and key/],
    [{ session: 'text' as never }, /session must be a Buffer/],
    [{ checkServerIdentity: false as never }, /must be a function/],
  ])('for a client (%#)', (options, expected) => {
    expect(refusalOf(() => clientContext(options))).toMatch(expected);
  });
});

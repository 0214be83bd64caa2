/** Path validation, tested by difference: each chain is put to node:tls as well. */
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import tls from 'node:tls';
import {
  anyExtendedKeyUsage,
  id_ce_basicConstraints,
  id_ce_policyConstraints,
  id_kp_clientAuth,
  id_kp_serverAuth,
  KeyUsageFlags as Usage,
} from '@peculiar/asn1-x509';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { TransportError } from '../../src/core/errors.js';
import { PeerVerifier } from '../../src/core/tls/peer-verifier.js';
import { distinguishedName, ecKey, issue, type Issued, type Profile, rsaKey } from './pki.js';
import { runs } from './properties.js';

const HOST = 'www.example.net';
const OK = 'accepted';

interface Scene {
  sent: Issued[];
  trusted: Issued[];
  host?: string;
}

/** The codes that node:tls has; it reports other failures as UNSPECIFIED, or by OpenSSL's last complaint. */
const SHARED_CODES =
  /^(CERT_(HAS|NOT|SIG)|UNABLE_TO|DEPTH_ZERO|SELF_SIGNED|PATH_LENGTH|INVALID_PURPOSE|ERR_TLS_CERT_ALTNAME)/;

function ourVerdict({ sent, trusted, host = HOST }: Scene): string {
  try {
    new PeerVerifier({ ca: trusted.map(({ cert }) => cert) }, host, () => []).verify(
      sent.map(({ der }) => der),
      Date.now(),
    );
    return OK;
  } catch (error) {
    if (!(error instanceof TransportError)) throw error;
    expect(error.message).not.toContain('\n');
    return error.code;
  }
}

async function nodeVerdict({ sent, trusted, host = HOST }: Scene): Promise<string> {
  const cert = sent.map((member) => member.cert).join('');
  const server = tls.createServer({ cert, key: sent[0].key, ciphers: 'DEFAULT@SECLEVEL=0' }, (socket) =>
    socket.on('error', () => socket.destroy()),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const socket = tls.connect({
    host: '127.0.0.1',
    port: (server.address() as AddressInfo).port,
    ca: trusted.map((member) => member.cert),
    checkServerIdentity: (_, peer) => tls.checkServerIdentity(host, peer),
  });
  try {
    await once(socket, 'secureConnect');
    return OK;
  } catch (error) {
    return String((error as NodeJS.ErrnoException).code);
  } finally {
    socket.destroy();
    server.close();
  }
}

interface Profiles {
  root?: Profile;
  /** From the top down. */
  middle?: Profile[];
  leaf?: Profile;
  host?: string;
}

const authority = (name: string, profile: Profile = {}): Profile => ({ name, authority: true, ...profile });
const server = (profile: Profile = {}): Profile => ({ name: 'Server', names: [{ dNSName: HOST }], ...profile });

function chain({ root, middle = [{}], leaf, host }: Profiles): Scene {
  const path = [issue(authority('Root', root))];
  for (const [index, profile] of middle.entries()) path.unshift(issue(authority(`Middle ${index}`, profile), path[0]));
  path.unshift(issue(server(leaf), path[0]));
  return { sent: path.slice(0, -1), trusted: path.slice(-1), host };
}

async function expectVerdict(scene: Scene, expected: string): Promise<void> {
  expect(ourVerdict(scene)).toBe(expected);
  const theirs = await nodeVerdict(scene);
  if (expected === OK || SHARED_CODES.test(expected)) expect(theirs).toBe(expected);
  else expect(theirs).not.toBe(OK);
}

const dns = (...names: string[]): { dNSName: string }[] => names.map((dNSName) => ({ dNSName }));
const also = (name: object): Profile => ({ names: [...dns(HOST), name] });
const unknown = (critical: boolean): Profile => ({ extra: { id: '1.2.3.4', critical, value: [5, 0] } });
const rsa2048 = rsaKey(2048);
const rsa1024 = rsaKey(1024);
const MISMATCH = 'ERR_TLS_CERT_ALTNAME_INVALID';

describe('as node:tls does', () => {
  it.each<[string, Profiles, string]>([
    ['a plain chain', {}, OK],
    ['RSA and P-384', { root: { key: rsa2048 }, middle: [{ key: ecKey('P-384') }], leaf: { hash: 'sha384' } }, OK],
    ['a root of version 1, signed with SHA-1', { root: { version1: true, hash: 'sha1' } }, OK],
    ['no key identifiers', { root: { keyIds: false }, middle: [{ keyIds: false }], leaf: { keyIds: false } }, OK],
    ['an expired leaf', { leaf: { days: [-9, -1] } }, 'CERT_HAS_EXPIRED'],
    ['an expired intermediate', { middle: [{ days: [-9, -1] }] }, 'CERT_HAS_EXPIRED'],
    ['an expired root', { root: { days: [-9, -1] } }, 'CERT_HAS_EXPIRED'],
    ['a leaf from the future', { leaf: { days: [1, 9] } }, 'CERT_NOT_YET_VALID'],
    ['a forged leaf', { leaf: { forgedWith: ecKey() } }, 'CERT_SIGNATURE_FAILURE'],
    ['a forged intermediate', { middle: [{ forgedWith: ecKey() }] }, 'CERT_SIGNATURE_FAILURE'],
    ['an issuer that is no authority', { middle: [{ authority: false }] }, 'INVALID_CA'],
    [
      'an issuer without basic constraints',
      { middle: [{ authority: null, keyUsage: Usage.keyCertSign }] },
      'INVALID_CA',
    ],
    ['an issuer of version 1', { middle: [{ version1: true }] }, 'INVALID_CA'],
    ['a root that is no authority', { root: { authority: false } }, 'INVALID_CA'],
    ['an issuer without keyCertSign', { middle: [{ keyUsage: Usage.digitalSignature }] }, 'INVALID_CA'],
    ['a path length that is met', { root: { pathLength: 1 }, middle: [{ pathLength: 0 }] }, OK],
    ['a path length that is passed', { middle: [{ pathLength: 0 }, {}] }, 'PATH_LENGTH_EXCEEDED'],
    ["the root's path length", { root: { pathLength: 0 } }, 'PATH_LENGTH_EXCEEDED'],
    ['a key rollover, which adds no length', { middle: [{ pathLength: 0 }, { name: 'Middle 0' }] }, OK],
    ['a leaf for clients', { leaf: { purposes: [id_kp_clientAuth] } }, 'INVALID_PURPOSE'],
    ['a leaf for any purpose', { leaf: { purposes: [anyExtendedKeyUsage] } }, 'INVALID_PURPOSE'],
    ['an issuer for clients', { middle: [{ purposes: [id_kp_clientAuth] }] }, 'INVALID_PURPOSE'],
    ['a root for clients', { root: { purposes: [id_kp_clientAuth] } }, 'INVALID_PURPOSE'],
    ['a leaf that only signs lists', { leaf: { keyUsage: Usage.cRLSign } }, 'INVALID_PURPOSE'],
    [
      'a Netscape client type',
      { leaf: { extra: { id: '2.16.840.1.113730.1.1', critical: false, value: [3, 2, 7, 0x80] } } },
      'INVALID_PURPOSE',
    ],
    ['an unknown extension', { leaf: unknown(false) }, OK],
    ['an unknown critical extension', { leaf: unknown(true) }, 'UNHANDLED_CRITICAL_EXTENSION'],
    ['the same in the root', { root: unknown(true) }, 'UNHANDLED_CRITICAL_EXTENSION'],
    ['a 512-bit issuer', { middle: [{ key: rsaKey(512) }] }, 'CA_KEY_TOO_SMALL'],
    ['a SHA-1 signature', { leaf: { hash: 'sha1' } }, 'CA_MD_TOO_WEAK'],

    ['another name', { host: 'example.net' }, MISMATCH],
    ['a name in capitals', { leaf: { names: dns('WWW.Example.NET') } }, OK],
    ['a wildcard', { leaf: { names: dns('*.example.net') } }, OK],
    ['a wildcard for two labels', { leaf: { names: dns('*.example.net') }, host: 'a.b.example.net' }, MISMATCH],
    ['a wildcard for no label', { leaf: { names: dns('*.example.net') }, host: 'example.net' }, MISMATCH],
    ['a wildcard below the top level', { leaf: { names: dns('*.net') }, host: 'example.net' }, MISMATCH],
    ['a wildcard in the middle', { leaf: { names: dns('www.*.net') } }, MISMATCH],
    ['a name with a NUL', { leaf: { names: dns(`${HOST}\0.evil.test`) } }, MISMATCH],
    ['a common name alone', { leaf: { name: HOST, names: [] } }, OK],
    ['a common name beside other names', { leaf: { name: HOST, names: dns('other.test') } }, MISMATCH],
    ['an empty subject', { leaf: { name: '', organization: '' } }, OK],
    ['an address', { leaf: { names: [{ iPAddress: '192.0.2.1' }] }, host: '192.0.2.1' }, OK],
    [
      'an address written as a name',
      { leaf: { name: '192.0.2.1', names: dns('192.0.2.1') }, host: '192.0.2.1' },
      MISMATCH,
    ],

    ['a permitted domain', { middle: [{ permitted: dns('other.test', 'Example.net') }] }, OK],
    ['permitted subdomains', { root: { permitted: dns('.example.net') } }, OK],
    ['a domain that only ends alike', { middle: [{ permitted: dns('ample.net') }] }, 'PERMITTED_VIOLATION'],
    [
      'one name of two outside',
      { root: { permitted: dns('example.net') }, leaf: also({ dNSName: 'a.test' }) },
      'PERMITTED_VIOLATION',
    ],
    [
      'a common name outside',
      { root: { permitted: dns('other.test') }, leaf: { name: HOST, names: [] } },
      'PERMITTED_VIOLATION',
    ],
    ['an excluded domain', { middle: [{ excluded: dns('example.net') }] }, 'EXCLUDED_VIOLATION'],
    ['all domains excluded', { middle: [{ excluded: dns('') }] }, 'EXCLUDED_VIOLATION'],
    [
      'a permitted network',
      { root: { permitted: [{ iPAddress: '192.0.2.0/24' }] }, leaf: also({ iPAddress: '192.0.2.1' }) },
      OK,
    ],
    [
      'another network',
      { root: { permitted: [{ iPAddress: '192.0.2.0/24' }] }, leaf: also({ iPAddress: '192.0.3.1' }) },
      'PERMITTED_VIOLATION',
    ],
    [
      'another address family',
      { root: { permitted: [{ iPAddress: '192.0.2.0/24' }] }, leaf: also({ iPAddress: '::1' }) },
      'PERMITTED_VIOLATION',
    ],
    ['a permitted directory', { root: { permitted: [{ directoryName: distinguishedName(' EXAMPLE') }] } }, OK],
    [
      'another directory',
      { root: { permitted: [{ directoryName: distinguishedName('Exam') }] } },
      'PERMITTED_VIOLATION',
    ],
    [
      'a permitted mailbox',
      { root: { permitted: [{ rfc822Name: 'example.net' }] }, leaf: also({ rfc822Name: 'a@example.net' }) },
      OK,
    ],
    [
      'an excluded mailbox',
      { root: { excluded: [{ rfc822Name: '.net' }] }, leaf: also({ rfc822Name: 'a@example.net' }) },
      'EXCLUDED_VIOLATION',
    ],
    [
      'an excluded URI',
      {
        root: { excluded: [{ uniformResourceIdentifier: 'a.test' }] },
        leaf: also({ uniformResourceIdentifier: 'https://a.test:1/x' }),
      },
      'EXCLUDED_VIOLATION',
    ],
    [
      'a constraint of a form that cannot be compared',
      { root: { permitted: [{ registeredID: '1.2.3' }] }, leaf: also({ registeredID: '1.2.3' }) },
      'PERMITTED_VIOLATION',
    ],
  ])('%s', (_, profiles, expected) => expectVerdict(chain(profiles), expected));

  const root = issue(authority('Root'));
  const oldRoot = issue(authority('Old root', { days: [-9, -1] }));
  const crossRoot = issue(authority('Root', { key: root.key }), oldRoot);
  const upper = issue(authority('Upper'), root);
  const lower = issue(authority('Lower'), upper);
  const staleLower = issue(authority('Lower', { key: lower.key, days: [-9, -1] }), upper);
  const leaf = issue(server(), lower);
  const stranger = issue(authority('Stranger'));
  const selfSigned = issue(server());
  const loop = issue(authority('Upper', { key: upper.key }), lower);

  it.each<[string, Issued[], Issued[], string]>([
    ['a chain out of order, with its root and a stranger', [leaf, root, stranger, upper, lower], [root], OK],
    ['a cross-signature by an expired root', [leaf, lower, upper, crossRoot], [oldRoot, root], OK],
    ['the same with only that root trusted', [leaf, lower, upper, crossRoot], [oldRoot], 'CERT_HAS_EXPIRED'],
    ['an expired intermediate before its renewal', [leaf, staleLower, lower, upper], [root], OK],
    ['intermediates known to the client', [leaf], [lower, upper, root], OK],
    ['a trusted self-signed leaf', [selfSigned], [stranger, selfSigned], OK],
    ['an untrusted one', [selfSigned], [root], 'DEPTH_ZERO_SELF_SIGNED_CERT'],
    ['a look-alike of a trusted one', [issue(server())], [selfSigned], 'DEPTH_ZERO_SELF_SIGNED_CERT'],
    ['an untrusted root', [leaf, lower, upper, root], [stranger], 'SELF_SIGNED_CERT_IN_CHAIN'],
    [
      'a look-alike of a trusted root',
      [leaf, lower, upper, root],
      [issue(authority('Root'))],
      'SELF_SIGNED_CERT_IN_CHAIN',
    ],
    ['no intermediates', [leaf], [root], 'UNABLE_TO_VERIFY_LEAF_SIGNATURE'],
    ['a missing intermediate', [leaf, lower], [root], 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY'],
    ['an intermediate trusted without its root', [leaf, lower], [upper], 'UNABLE_TO_GET_ISSUER_CERT'],
    ['a loop', [leaf, lower, loop], [root], 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY'],
  ])('%s', (_, sent, trusted, expected) => expectVerdict({ sent, trusted }, expected));

  it('accepts and refuses the same generated chains', async () => {
    const sometimes = <T>(...values: T[]): fc.Arbitrary<T | undefined> =>
      fc.oneof({ weight: 12, arbitrary: fc.constant(undefined) }, { weight: 2, arbitrary: fc.constantFrom(...values) });
    const shared = {
      days: sometimes<[number, number]>([-9, -1], [1, 9], [-9, 9000], [-9, 20_000]),
      purposes: sometimes([id_kp_serverAuth], [id_kp_clientAuth], [id_kp_clientAuth, id_kp_serverAuth]),
      extra: sometimes(unknown(true).extra, unknown(false).extra),
      keyIds: sometimes(false),
    };
    const defined = (profile: Profile): Profile =>
      Object.fromEntries(Object.entries(profile).filter(([, value]) => value !== undefined));
    const issuers = fc
      .record({
        ...shared,
        authority: sometimes(true, false),
        pathLength: sometimes(0, 1, 2),
        keyUsage: sometimes(Usage.keyCertSign, Usage.keyCertSign | Usage.cRLSign, Usage.cRLSign),
        permitted: sometimes(dns('net'), dns('.example.net'), dns('a.test'), dns(HOST)),
        excluded: sometimes(dns('a.test'), dns('example.net')),
      })
      .map(defined);
    const leaves = fc
      .record({ ...shared, names: sometimes(dns('*.example.net'), dns(HOST, 'a.test'), dns('a.test')) })
      .map(defined);
    const profiles = fc.record({ root: issuers, middle: fc.array(issuers, { maxLength: 3 }), leaf: leaves });

    const property = fc.asyncProperty(profiles, fc.boolean(), fc.boolean(), async (generated, reverse, addOthers) => {
      const { sent, trusted } = chain(generated);
      const rest = [...sent.slice(1), ...(addOthers ? [stranger, ...trusted] : [])];
      const scene = { sent: [sent[0], ...(reverse ? rest.reverse() : rest)], trusted };
      expect(ourVerdict(scene) === OK).toBe((await nodeVerdict(scene)) === OK);
    });
    await fc.assert(property, runs(40));
  });
});

/** Each of these is in docs/tls.md. Some versions of node:tls refuse the weak keys too. */
describe('more strictly than node:tls', () => {
  it.each<[string, Profiles, string]>([
    ['a 1024-bit leaf', { leaf: { key: rsa1024 } }, 'EE_KEY_TOO_SMALL'],
    ['a 1024-bit root', { root: { key: rsa1024 } }, 'CA_KEY_TOO_SMALL'],
    ['an unusual curve', { middle: [{ key: ecKey('secp256k1') }] }, 'CA_KEY_TOO_SMALL'],
    ['a leaf that may not sign', { leaf: { keyUsage: Usage.keyAgreement } }, 'INVALID_PURPOSE'],
    ['a root without basic constraints', { root: { authority: null, keyUsage: Usage.keyCertSign } }, 'INVALID_CA'],
    ['a partial wildcard', { leaf: { names: dns('w*.example.net') } }, MISMATCH],
    [
      'a wildcard over an excluded name',
      { root: { excluded: dns(HOST) }, leaf: { names: dns('*.example.net') } },
      'EXCLUDED_VIOLATION',
    ],
    [
      'a required policy',
      { middle: [{ extra: { id: id_ce_policyConstraints, critical: true, value: [0x30, 3, 0x80, 1, 0] } }] },
      'UNHANDLED_CRITICAL_EXTENSION',
    ],
    [
      'a repeated extension',
      { leaf: { extra: { id: id_ce_basicConstraints, critical: true, value: [0x30, 0] } } },
      'CERT_MALFORMED',
    ],
    ['a path of eleven', { middle: Array<Profile>(9).fill({}) }, 'CERT_CHAIN_TOO_LONG'],
  ])('%s', (_, profiles, expected) => {
    expect(ourVerdict(chain(profiles))).toBe(expected);
  });
});

import { createHash, X509Certificate } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import tls from 'node:tls';
import { id_kp_clientAuth, id_kp_serverAuth } from '@peculiar/asn1-x509';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { ClientContext } from '../../src/core/tls/client-context.js';
import { certificatePin } from '../../src/core/tls/pin.js';
import { parseCertificate } from '../../src/core/tls/x509/certificate.js';
import { TrustStore } from '../../src/core/tls/x509/trust-store.js';
import { defaultRoots } from '../../src/runtime/default-roots.js';
import { createCertificate } from '../../src/runtime/self-signed.js';
import { alertCode, clientContext, expectAgreement, failureOf, identity, Pair } from './harness.js';
import { DAY_MS, issue } from './pki.js';

const root = issue({ name: 'Root', authority: true });
const middle = issue({ name: 'Middle', authority: true }, root);
const leaf = issue({ name: 'Leaf', names: [{ dNSName: 'localhost' }] }, middle);
const chained = { cert: leaf.cert + middle.cert, key: leaf.key };

describe('default roots', () => {
  it('are not loaded before prepare(), nor at all with ca or pin', () => {
    const roots = vi.fn(() => [...tls.rootCertificates, `# a bundle\n${identity.cert}${root.cert}`]);
    new ClientContext({ alpn: 'test', pin: identity.pin }, 'localhost', roots).prepare();
    new ClientContext({ alpn: 'test', ca: root.cert }, 'localhost', roots).prepare();
    const context = new ClientContext({ alpn: 'test' }, 'localhost', roots);
    const pair = new Pair(context, chained);
    expect(roots).not.toHaveBeenCalled();
    context.prepare();
    expectAgreement(pair.run());
    expect(roots).toHaveBeenCalledOnce();
  });

  it('refuse a self-signed server', () => {
    const failure = failureOf(() => new Pair(new ClientContext({ alpn: 'test' }, 'localhost', defaultRoots)).run());
    expect(failure).toMatchObject({ code: 'DEPTH_ZERO_SELF_SIGNED_CERT', errorCode: alertCode('unknown_ca') });
  });

  it("can each be parsed and found by name, for all of Node's", () => {
    const store = TrustStore.fromRoots(defaultRoots());
    for (const pem of tls.rootCertificates) {
      const certificate = parseCertificate(new X509Certificate(pem));
      expect(certificate.hasUnknownCriticalExtension).toBe(false);
      expect(store.candidateIssuers(certificate).map(({ x509 }) => x509.fingerprint256)).toContain(
        certificate.x509.fingerprint256,
      );
    }
  });

  // Later versions of Node read the variable themselves, when the process starts.
  it.skipIf('getCACertificates' in tls)('include NODE_EXTRA_CA_CERTS', async () => {
    const directory = mkdtempSync(join(tmpdir(), 'mpquic-roots-'));
    onTestFinished(() => {
      vi.unstubAllEnvs();
      rmSync(directory, { recursive: true });
    });
    writeFileSync(join(directory, 'extra.pem'), root.cert);
    vi.stubEnv('NODE_EXTRA_CA_CERTS', join(directory, 'extra.pem'));
    vi.resetModules();
    const fresh = await import('../../src/runtime/default-roots.js');
    expectAgreement(new Pair(new ClientContext({ alpn: 'test' }, 'localhost', fresh.defaultRoots), chained).run());
  });
});

describe('a pin', () => {
  const hash = createHash('sha256')
    .update(new X509Certificate(identity.cert).publicKey.export({ type: 'spki', format: 'der' }))
    .digest();

  it("is the hash of the certificate's key", () => {
    expect([identity.pin, certificatePin(identity.cert)]).toEqual([hash.toString('hex'), hash.toString('hex')]);
  });

  it.each([
    ['hex', hash.toString('hex')],
    ['hex with colons', hash.toString('hex').toUpperCase().match(/../g)!.join(':')],
    ['base64', hash.toString('base64')],
    ["curl's form", `sha256//${hash.toString('base64')}\n`],
    ['a list', ['0'.repeat(64), hash.toString('base64url')]],
  ])('in %s replaces the checks of chain, name and dates', (_, pin) => {
    const pair = new Pair(clientContext({ ca: undefined, pin }, 'other.test')).after(100 * DAY_MS).run();
    expect(pair.client.tls.authorized).toBe(true);
  });

  it('must match the leaf, whatever else is trusted or tolerated', () => {
    const options = { pin: certificatePin(middle.cert), ca: root.cert, rejectUnauthorized: false };
    const failure = failureOf(() => new Pair(options, chained).run());
    expect(failure.code).toBe('ERR_TLS_PIN_MISMATCH');
    expect(failure.message).toContain(certificatePin(leaf.cert));
  });
});

describe('verification', () => {
  it('names the cause in one line, with the peer text escaped', () => {
    const { cert, key } = issue({ name: 'evil\u202e', names: [{ dNSName: 'a.test' }] });
    expect(failureOf(() => new Pair({}, { cert, key }).run()).message).toBe(
      'the certificate "O=Example, CN=evil\\u{202e}" is self-signed and not trusted',
    );
    expect(failureOf(() => new Pair({ ca: cert }, { cert, key }).run()).message).toBe(
      'the certificate is not for localhost but for "DNS:a.test"',
    );
  });

  it("goes by the transport's clock", () => {
    expect(failureOf(() => new Pair().after(14 * DAY_MS).run())).toMatchObject({
      code: 'CERT_HAS_EXPIRED',
      errorCode: alertCode('certificate_expired'),
    });
  });

  it('only marks the failure with rejectUnauthorized: false', () => {
    const { client } = new Pair({ rejectUnauthorized: false }, chained).run();
    expect(client.tls).toMatchObject({ authorized: false, authorizationError: 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY' });
  });

  it('lets checkServerIdentity replace the check of the name, but not of the chain', () => {
    const accept = vi.fn(() => undefined);
    expectAgreement(new Pair(clientContext({ checkServerIdentity: accept }, 'other.test')).run());
    expect(accept).toHaveBeenCalledWith('other.test', expect.objectContaining({ subject: { CN: 'localhost' } }));
    expect(failureOf(() => new Pair({ checkServerIdentity: accept }, chained).run()).code).toMatch(/^UNABLE_TO/);
    const refuse = (): Error => Object.assign(new Error('not today'), { code: 'E_MINE' });
    expect(failureOf(() => new Pair({ checkServerIdentity: refuse }).run())).toMatchObject({
      code: 'E_MINE',
      message: 'not today',
    });
  });

  it('holds a client to clientAuth', () => {
    const connect = (purpose: string): Pair => {
      const { cert, key } = issue({ name: 'Client', purposes: [purpose] }, root);
      return new Pair({ cert, key }, { requestCert: true, ca: root.cert }).run();
    };
    expect(connect(id_kp_clientAuth).server.tls.authorized).toBe(true);
    expect(failureOf(() => connect(id_kp_serverAuth)).code).toBe('INVALID_PURPOSE');
  });
});

describe('createCertificate', () => {
  it('by default makes a P-256 certificate for loopback that lasts 13 days and is no authority', async () => {
    const certificate = new X509Certificate((await createCertificate()).cert);
    expect(certificate.subjectAltName).toBe('DNS:localhost, IP Address:127.0.0.1, IP Address:0:0:0:0:0:0:0:1');
    expect(Date.parse(certificate.validTo) - Date.parse(certificate.validFrom)).toBe(13 * DAY_MS);
    expect(certificate.publicKey.asymmetricKeyDetails).toEqual({ namedCurve: 'prime256v1' });
    expect([certificate.ca, certificate.verify(certificate.publicKey)]).toEqual([false, true]);
  });

  it('takes other names and dates', async () => {
    const notBefore = new Date('2049-12-31T00:00:00Z');
    const certificate = new X509Certificate(
      (await createCertificate({ names: ['::ffff:192.0.2.1', 'fe80::1%eth0'], notBefore, days: 2 })).cert,
    );
    expect([certificate.checkIP('::ffff:c000:201'), certificate.checkIP('fe80::1')]).not.toContain(undefined);
    expect(new Date(certificate.validTo).toISOString()).toBe('2050-01-02T00:00:00.000Z');
  });

  it.each([{ names: [] }, { names: ['a b'] }, { days: 0 }, { days: NaN }, { keyType: 'dsa' as 'ec' }])(
    'refuses %o',
    async (options) => {
      await expect(createCertificate(options)).rejects.toMatchObject({ code: 'ERR_QUIC_INVALID_OPTION' });
    },
  );
});

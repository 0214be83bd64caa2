import { X509Certificate } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { CIPHER_SUITES } from '../../src/core/tls/cipher-suites.js';
import { NAMED_GROUPS } from '../../src/core/tls/key-exchange.js';
import { hasNativeMlKem, mlKem768, portableMlKem768 } from '../../src/core/tls/ml-kem.js';
import { createCertificate } from '../../src/runtime/self-signed.js';
import { alertCode, clientContext, expectAgreement, failureOf, identity, Pair, serverContext } from './harness.js';

const helloCount = ({ client }: Pair): number => client.events.filter((event) => event === 'send ClientHello').length;

describe('a full handshake', () => {
  it('tells QUIC each thing in the order of RFC 9001, section 4.1.5', () => {
    const pair = new Pair().run();
    expectAgreement(pair);
    expect(pair.client.events.join(', ')).toBe(
      'send ClientHello, handshake write, handshake read, parameters, send Finished, ' +
        'application read, application write, complete',
    );
    expect(pair.server.events.join(', ')).toBe(
      'parameters, send ServerHello, handshake write, handshake read, send EncryptedExtensions, send Certificate, ' +
        'send CertificateVerify, send Finished, application write, application read, complete, send NewSessionTicket',
    );
    expect([pair.client.peerParameters, pair.server.peerParameters]).toEqual([
      'server parameters',
      'client parameters',
    ]);
    expect(pair.client.tls).toMatchObject({ alpn: 'test', servername: 'localhost', resumed: false, authorized: true });
    expect(pair.server.tls).toMatchObject({ servername: 'localhost', peerCertificate: undefined, authorized: false });
    expect(pair.client.tls.peerCertificate?.toString()).toBe(identity.cert);
  });

  it('takes messages a byte at a time', () => {
    expectAgreement(
      new Pair().run(({ level, bytes }) => [...bytes].map((byte) => ({ level, bytes: Buffer.of(byte) }))),
    );
  });

  it('takes several messages in one piece', () => {
    const held: Buffer[] = [];
    const pair = new Pair().run((message, sender) => {
      if (message.level !== 'handshake') return [message];
      held.push(message.bytes);
      const isLast = message.bytes === sender.sent.at(-1)?.bytes;
      return isLast ? [{ level: 'handshake', bytes: Buffer.concat(held.splice(0)) }] : [];
    });
    expectAgreement(pair);
  });

  it.each(CIPHER_SUITES)('uses $name', (suite) => {
    const pair = new Pair({ ciphers: `ECDHE-RSA-AES128-GCM-SHA256:${suite.name}` }).run();
    expectAgreement(pair);
    expect([pair.client.tls.suite, pair.server.tls.suite]).toEqual([suite, suite]);
  });

  it.each(['ec', 'ed25519', 'rsa'] as const)('signs with an %s key', async (keyType) => {
    const { cert, key } = await createCertificate({ keyType });
    expectAgreement(new Pair({ ca: cert }, { cert, key }).run());
  });

  it('has messages of the same sizes every time with an Ed25519 certificate', async () => {
    const sizes = new Set<string>();
    for (let run = 0; run < 20; run++) {
      const { cert, key } = await createCertificate({ keyType: 'ed25519' });
      const { client, server } = new Pair({ ca: cert }, { cert, key }).run();
      sizes.add([...client.sent, ...server.sent].map(({ bytes }) => bytes.length).join());
    }
    expect(sizes.size).toBe(1);
  });

  it('runs any number of handshakes from one context, each with its own key share', () => {
    const context = clientContext();
    const [first, second] = [new Pair(context).run(), new Pair(context).run()];
    expectAgreement(second);
    expect(first.client.sent[0].bytes.subarray(-32)).not.toEqual(second.client.sent[0].bytes.subarray(-32));
  });

  it('writes the same key log at both ends', () => {
    const { client, server } = new Pair().run();
    const random = client.sent[0].bytes.toString('hex', 6, 38);
    const secret = (name: string): string => client.secrets.get(name)!.split(' ')[1];
    expect(client.keyLog.toSorted()).toEqual([
      `CLIENT_HANDSHAKE_TRAFFIC_SECRET ${random} ${secret('handshake write')}\n`,
      `CLIENT_TRAFFIC_SECRET_0 ${random} ${secret('application write')}\n`,
      `SERVER_HANDSHAKE_TRAFFIC_SECRET ${random} ${secret('handshake read')}\n`,
      `SERVER_TRAFFIC_SECRET_0 ${random} ${secret('application read')}\n`,
    ]);
    expect(server.keyLog.toSorted()).toEqual(client.keyLog.toSorted());
  });
});

describe('negotiation', () => {
  it.each(NAMED_GROUPS)('uses $name at once when the client leads with it', ({ name }) => {
    const pair = new Pair({ ecdhCurve: name }).run();
    expectAgreement(pair);
    expect([pair.client.tls.group, pair.server.tls.group, helloCount(pair)]).toEqual([name, name, 1]);
  });

  it.each(NAMED_GROUPS.slice(0, 3))('reaches $name by HelloRetryRequest', ({ name }) => {
    const pair = new Pair({ ecdhCurve: `secp384r1:${name}` }, { ecdhCurve: name }).run();
    expectAgreement(pair);
    expect([pair.client.tls.group, helloCount(pair)]).toEqual([name, 2]);
    expect(pair.server.events.filter((event) => event === 'parameters')).toHaveLength(1);
  });

  it('sends an ML-KEM share by default only where node:crypto has it, but always lists the group', () => {
    const pair = new Pair().run();
    expect([pair.client.tls.group, helloCount(pair)]).toEqual([hasNativeMlKem() ? 'X25519MLKEM768' : 'X25519', 1]);
    expect(new Pair({}, { ecdhCurve: 'X25519MLKEM768' }).run().client.tls.group).toBe('X25519MLKEM768');
  });

  it('spends no round trip on a better group, or on a server without ML-KEM', () => {
    expect(helloCount(new Pair({ ecdhCurve: 'P-384:X25519' }).run())).toBe(1);
    expect(helloCount(new Pair({ ecdhCurve: 'X25519MLKEM768:X25519' }, { ecdhCurve: 'X25519' }).run())).toBe(1);
  });

  it("gets the same ML-KEM secret from the library as from this Node's choice", () => {
    for (const [client, server] of [
      [mlKem768(), portableMlKem768()],
      [portableMlKem768(), mlKem768()],
    ]) {
      const offer = client.offer();
      const { share, secret } = server.answer(offer.share);
      expect(offer.finish(share)).toEqual(secret);
    }
  });

  it("follows the server's order of protocols", () => {
    expect(new Pair({ alpn: ['a', 'b', 'c'] }, { alpn: ['d', 'c', 'a'] }).run().client.tls.alpn).toBe('c');
  });

  it.each([
    ['protocol', { alpn: 'a' }, { alpn: 'b' }, 'no_application_protocol'],
    ['group', { ecdhCurve: 'P-256' }, { ecdhCurve: 'X25519' }, 'handshake_failure'],
    ['suite', { ciphers: 'TLS_AES_128_GCM_SHA256' }, { ciphers: 'TLS_AES_256_GCM_SHA384' }, 'handshake_failure'],
  ] as const)('fails with no %s in common', (_, client, server, alert) => {
    expect(failureOf(() => new Pair(client, server).run()).errorCode).toBe(alertCode(alert));
  });
});

describe('server names', () => {
  it.each([
    ['LocalHost.', undefined, 'localhost'],
    ['127.0.0.1', undefined, undefined],
    ['[::1]', undefined, undefined],
    ['192.0.2.1', 'localhost', 'localhost'],
    ['localhost', '', undefined],
  ])('host %s with servername %s sends %s', (host, servername, sent) => {
    expect(new Pair(clientContext({ servername }, host)).run().server.tls.servername).toBe(sent);
  });

  it('chooses a certificate by exact name, then by wildcard, then the default', async () => {
    const exact = await createCertificate({ names: ['bücher.example.net'] });
    const wildcard = await createCertificate({ names: ['*.example.net'] });
    const server = serverContext();
    server.addContext('Bücher.example.net', exact);
    server.addContext('*.example.net', wildcard);
    const served = (host: string): string | undefined =>
      new Pair(clientContext({ rejectUnauthorized: false }, host), server).run().client.tls.peerCertificate?.toString();
    expect(served('bücher.example.net')).toBe(exact.cert);
    expect(served('www.example.net')).toBe(wildcard.cert);
    expect(served('a.b.example.net')).toBe(identity.cert);
    expect(served('192.0.2.1')).toBe(identity.cert);
  });

  it('replaces the certificate, and keeps the old one if the new one is bad', async () => {
    const next = await createCertificate();
    const server = serverContext();
    expect(() => server.setSecureContext({ cert: next.cert, key: identity.key })).toThrow(/does not match/);
    expectAgreement(new Pair({}, server).run());
    server.setSecureContext(next);
    expectAgreement(new Pair({ ca: next.cert }, server).run());
  });
});

describe('client certificates', async () => {
  const { cert, key } = await createCertificate({ names: ['alice'] });
  const stranger = await createCertificate({ names: ['mallory'] });

  it('shows the server who the client is', () => {
    const pair = new Pair({ cert, key }, { requestCert: true, ca: cert }).run();
    expectAgreement(pair);
    expect(pair.server.tls.peerCertificate?.raw).toEqual(new X509Certificate(cert).raw);
    expect(pair.server.tls.authorized).toBe(true);
  });

  it('sends none unless asked', () => {
    expect(new Pair({ cert, key }).run().client.events).not.toContain('send Certificate');
  });

  it('refuses a client with none, or with an untrusted one', () => {
    const server = serverContext({ requestCert: true, ca: cert });
    expect(failureOf(() => new Pair({}, server).run()).errorCode).toBe(alertCode('certificate_required'));
    const untrusted = new Pair({ cert: stranger.cert, key: stranger.key }, server);
    expect(failureOf(() => untrusted.run()).errorCode).toBe(alertCode('unknown_ca'));
    expect(untrusted.server.secrets.has('application read')).toBe(false);
  });

  it('lets them in as unauthorized with rejectUnauthorized: false', () => {
    const server = serverContext({ requestCert: true, ca: cert, rejectUnauthorized: false });
    expect(new Pair({}, server).run().server.tls).toMatchObject({ authorized: false, peerCertificate: undefined });
    expect(new Pair({ cert: stranger.cert, key: stranger.key }, server).run().server.tls).toMatchObject({
      authorized: false,
      authorizationError: 'DEPTH_ZERO_SELF_SIGNED_CERT',
    });
  });
});

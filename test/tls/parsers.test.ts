/** Seeded searches over every parser: damaged input is refused with a proper error, and never accepted. */
import { id_kp_serverAuth, KeyUsageFlags } from '@peculiar/asn1-x509';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { QuicError, TransportError } from '../../src/core/errors.js';
import { EMPTY } from '../../src/core/tls/codec.js';
import { loadCredentials } from '../../src/core/tls/credentials.js';
import { PeerVerifier } from '../../src/core/tls/peer-verifier.js';
import { alertCode, clientContext, identity, nameOf, noRoots, Pair, serverContext } from './harness.js';
import { distinguishedName, issue } from './pki.js';
import { damages, runs } from './properties.js';

function attempt(action: () => unknown, kind: typeof QuicError | typeof TransportError = TransportError): boolean {
  try {
    action();
    return true;
  } catch (error) {
    expect(error).toBeInstanceOf(kind);
    expect((error as QuicError).errorCode, (error as Error).message).not.toBe(alertCode('internal_error'));
    expect((error as Error).message).not.toMatch(/\p{Cc}/u);
    return false;
  }
}

describe('handshake messages', () => {
  const server = serverContext({ requestCert: true, ca: identity.cert, earlyData: true, ecdhCurve: 'X25519' });
  const options = { cert: identity.cert, key: identity.key, ecdhCurve: 'X25519' };
  const session = new Pair(options, server).run().client.sessions[0];

  it.each([
    ['a full handshake', clientContext(options), 11],
    ['a retry', clientContext({ ...options, ecdhCurve: 'P-256:X25519' }), 4],
    ['a resumption', clientContext({ ...options, session, earlyData: true }), 6],
  ])('of %s, when damaged, never complete it', (_, client, messageCount) => {
    const property = fc.property(fc.nat(messageCount - 1), damages, (target, damage) => {
      const pair = new Pair(client, server);
      let index = 0;
      let transcriptDiffers = false;
      attempt(() =>
        pair.run((message) => {
          if (index++ !== target) return [message];
          // The header is mended, so that the damage reaches the body's parser.
          const bytes = Buffer.concat([message.bytes.subarray(0, 4), damage(message.bytes.subarray(4))]);
          bytes.writeUIntBE(bytes.length - 4, 1, 3);
          transcriptDiffers = !bytes.equals(message.bytes) && nameOf(bytes) !== 'NewSessionTicket';
          return [{ ...message, bytes }];
        }),
      );
      expect(pair.server.complete).toBe(!transcriptDiffers);
    });
    fc.assert(property, runs(200));
  });

  it('of arbitrary bytes, at any level and point, raise only a TransportError', () => {
    const levels = fc.constantFrom('initial', 'handshake', 'application');
    const property = fc.property(fc.nat(10), levels, fc.uint8Array({ maxLength: 64 }), (target, level, junk) => {
      let index = 0;
      attempt(() =>
        new Pair(options, server).run((message) =>
          index++ === target ? [{ level, bytes: Buffer.from(junk) }, message] : [message],
        ),
      );
    });
    fc.assert(property, runs(50));
  });

  it('resume from no damaged session', () => {
    const property = fc.property(damages, (damage) => {
      const stored = damage(session);
      expect(new Pair({ ...options, session: stored }, server).run().client.tls.resumed).toBe(stored.equals(session));
    });
    fc.assert(property, runs(25));
  });
});

describe('certificates', () => {
  const root = issue({ name: 'Root', authority: true });
  const permitted = [
    { dNSName: 'test' },
    { iPAddress: '192.0.2.0/24' },
    { directoryName: distinguishedName('Example') },
  ];
  const middle = issue({ name: 'Middle', authority: true, pathLength: 0, permitted }, root);
  const names = [{ dNSName: 'a.test' }, { iPAddress: '192.0.2.1' }, { rfc822Name: 'a@a.test' }];
  const leaf = issue(
    { name: 'Leaf', names, purposes: [id_kp_serverAuth], keyUsage: KeyUsageFlags.digitalSignature },
    middle,
  );

  it('from a peer are refused when damaged', () => {
    const verifier = new PeerVerifier({ ca: root.cert }, 'a.test', noRoots);
    const property = fc.property(fc.nat(1), damages, (target, damage) => {
      const original = [leaf.der, middle.der];
      const sent = original.with(target, damage(original[target]));
      expect(attempt(() => verifier.verify(sent, Date.now()))).toBe(sent[target].equals(original[target]));
    });
    fc.assert(property, runs(500));
  });

  it('and keys from damaged files load or raise a QuicError', () => {
    const files = fc.constantFrom(leaf.der, Buffer.from(leaf.cert), Buffer.from(leaf.key), EMPTY);
    const property = fc.property(files, fc.constantFrom('cert', 'key'), damages, (file, option, damage) => {
      attempt(() => loadCredentials({ cert: leaf.cert, key: leaf.key, [option]: damage(file) }), QuicError);
    });
    fc.assert(property, runs(200));
  });
});

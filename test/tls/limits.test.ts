/** The limits of TLS that no other test passes. */
import { createPublicKey, randomBytes } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import * as limits from '../../src/core/limits.js';
import { EMPTY, uint, vector } from '../../src/core/tls/codec.js';
import {
  decodeCertificate,
  decodeClientHello,
  encodeCertificate,
  encodeNewSessionTicket,
} from '../../src/core/tls/messages.js';
import { PeerVerifier } from '../../src/core/tls/peer-verifier.js';
import { ReplayGuard } from '../../src/core/tls/replay-guard.js';
import { keyDefect } from '../../src/core/tls/signatures.js';
import { alertCode, change, failureOf, noRoots, Pair, serverContext } from './harness.js';
import { issue } from './pki.js';

const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => make(index));

describe('TLS', () => {
  it.each([
    ['MAX_TLS_MESSAGE_BYTES', 'ServerHello', limits.MAX_TLS_MESSAGE_BYTES],
    ['MAX_CERTIFICATE_MESSAGE_BYTES', 'Certificate', limits.MAX_CERTIFICATE_MESSAGE_BYTES],
  ] as const)('%s: refuses a longer %s by its header', (_, name, most) => {
    const announce = change('server', name, (bytes) => Buffer.concat([bytes.subarray(0, 1), uint(3, most + 1)]));
    expect(failureOf(() => new Pair().run(announce)).errorCode).toBe(0x0d);
  });

  it('MAX_PEER_CERTIFICATES: refuses one more', () => {
    const { der } = issue({ name: 'a.test' });
    const receive = (count: number) => decodeCertificate(encodeCertificate(times(count, () => der)));
    expect(receive(limits.MAX_PEER_CERTIFICATES)).toHaveLength(limits.MAX_PEER_CERTIFICATES);
    expect(failureOf(() => receive(limits.MAX_PEER_CERTIFICATES + 1)).code).toBe('CERT_CHAIN_TOO_LONG');
  });

  it('MAX_NAME_CONSTRAINT_CHECKS: refuses names that are all permitted, but too many', () => {
    const names = times(Math.sqrt(limits.MAX_NAME_CONSTRAINT_CHECKS) + 1, (index) => ({ dNSName: `h${index}.test` }));
    const root = issue({ name: 'Root', authority: true, permitted: names });
    const { der } = issue({ name: 'Leaf', names }, root);
    const failure = failureOf(() => new PeerVerifier({ ca: root.cert }, 'h0.test', noRoots).verify([der], Date.now()));
    expect([failure.code, failure.message]).toEqual(['PERMITTED_VIOLATION', expect.stringContaining('too many names')]);
  });

  it('MIN_RSA_BITS and MAX_RSA_BITS: refuses a modulus outside them', () => {
    const keyOf = (bits: number) =>
      createPublicKey({
        format: 'jwk',
        key: { kty: 'RSA', e: 'AQAB', n: Buffer.alloc(bits / 8, 0xff).toString('base64url') },
      });
    const sizes = [limits.MIN_RSA_BITS - 8, limits.MIN_RSA_BITS, limits.MAX_RSA_BITS, limits.MAX_RSA_BITS + 8];
    expect(sizes.map((bits) => keyDefect(keyOf(bits)) === undefined)).toEqual([false, true, true, false]);
  });

  it('MAX_PSK_IDENTITIES: looks at no further ticket', () => {
    const server = serverContext();
    const [session] = new Pair({}, server).run().client.sessions;
    // The true ticket comes last, with a wrong binder: a server that gets as far as that says so.
    const behind = (others: number) => {
      const pair = new Pair({ session }, server);
      pair.client.tls.start();
      const hello = pair.client.outbox[0].bytes;
      const offer = decodeClientHello(hello).extensions.required('pre_shared_key', (body) => body.view(body.remaining));
      const identities = [
        ...times(others, () => Buffer.concat([vector(2, Buffer.of(1)), uint(4, 0)])),
        offer.subarray(2, 2 + offer.readUInt16BE()),
      ];
      const longer = Buffer.concat([
        vector(2, ...identities),
        vector(2, ...identities.map(() => vector(1, Buffer.alloc(32)))),
      ]);
      const message = Buffer.concat([hello.subarray(0, -offer.length - 2), vector(2, longer)]);
      const extensionsAt = 43 + hello.readUInt16BE(39);
      message.writeUInt16BE(message.length - extensionsAt - 2, extensionsAt);
      message.writeUIntBE(message.length - 4, 1, 3);
      pair.server.tls.receive('initial', message);
      return pair.server.tls;
    };
    expect(failureOf(() => behind(limits.MAX_PSK_IDENTITIES - 1)).errorCode).toBe(alertCode('decrypt_error'));
    expect(behind(limits.MAX_PSK_IDENTITIES).resumed).toBe(false);
  });

  it('MAX_TICKET_BYTES: keeps no larger ticket', () => {
    const kept = (bytes: number) => {
      const fields = {
        lifetimeSeconds: 60,
        ageAddMs: 0,
        nonce: EMPTY,
        ticket: Buffer.alloc(bytes),
        allowsEarlyData: false,
      };
      return new Pair().run(change('server', 'NewSessionTicket', () => encodeNewSessionTicket(fields))).client.sessions
        .length;
    };
    expect([kept(limits.MAX_TICKET_BYTES), kept(limits.MAX_TICKET_BYTES + 1)]).toEqual([1, 0]);
  });

  it('EARLY_DATA_TOLERANCE_MS: admits no ClientHello that is so early or so late', () => {
    const most = limits.EARLY_DATA_TOLERANCE_MS;
    expect([-most, 1 - most, most - 1, most].map((ms) => new ReplayGuard().admit(randomBytes(32), ms, 0))).toEqual([
      false,
      true,
      true,
      false,
    ]);
  });
});

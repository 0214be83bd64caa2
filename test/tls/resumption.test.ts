import { randomBytes } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import type { ClientTlsOptions } from '../../src/core/tls/client-context.js';
import { MAX_SESSIONS_PER_CONNECTION } from '../../src/core/limits.js';
import { ReplayGuard } from '../../src/core/tls/replay-guard.js';
import type { ServerContext } from '../../src/core/tls/server-context.js';
import { createCertificate } from '../../src/runtime/self-signed.js';
import {
  alertCode,
  change,
  clientContext,
  End,
  expectAgreement,
  failureOf,
  flipLastBit,
  identity,
  Pair,
  serverContext,
} from './harness.js';

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;
const other = await createCertificate({ names: ['alice'] });

function sessionFrom(server: ServerContext, options: Partial<ClientTlsOptions> = {}): Buffer {
  return new Pair(options, server).run().client.sessions[0];
}

function resumes(pair: Pair): boolean {
  expectAgreement(pair.run());
  expect(pair.client.tls.resumed).toBe(pair.server.tls.resumed);
  return pair.client.tls.resumed;
}

/** Whether the session's ticket is in the ClientHello at all. */
function offers(options: Partial<ClientTlsOptions>, host = 'localhost', elapsedMs = 0): boolean {
  const [withSession, without] = [options, { ...options, session: undefined }].map((variant) => {
    const { client } = new Pair(clientContext(variant, host)).after(elapsedMs);
    client.tls.start();
    return client.sent[0].bytes.length;
  });
  return withSession > without;
}

describe('resumption', () => {
  const server = serverContext();
  const session = sessionFrom(server);

  it('needs no certificate, yet knows the peer, and earns a new session', () => {
    const pair = new Pair({ session }, server);
    expect(resumes(pair)).toBe(true);
    expect(pair.server.events).not.toContain('send Certificate');
    expect(pair.client.tls.peerCertificate?.toString()).toBe(identity.cert);
    expect(pair.client.tls.authorized).toBe(true);
    expect(resumes(new Pair({ session: pair.client.sessions[0] }, server))).toBe(true);
  });

  it('works with SHA-384, and across a HelloRetryRequest', () => {
    const picky = serverContext({ ecdhCurve: 'P-256', ciphers: 'TLS_AES_256_GCM_SHA384' });
    expect(resumes(new Pair({ session: sessionFrom(picky) }, picky))).toBe(true);
  });

  it.each(['X25519', 'P-256'])('falls back when the hash changes (group %s)', (ecdhCurve) => {
    const ticketKeys = randomBytes(48);
    const stored = sessionFrom(serverContext({ ticketKeys }));
    expect(resumes(new Pair({ session: stored }, { ticketKeys, ecdhCurve, ciphers: 'TLS_AES_256_GCM_SHA384' }))).toBe(
      false,
    );
  });

  it('works at another server only with the same ticketKeys', () => {
    const ticketKeys = randomBytes(48);
    expect(resumes(new Pair({ session: sessionFrom(serverContext({ ticketKeys })) }, { ticketKeys }))).toBe(true);
    expect(resumes(new Pair({ session }))).toBe(false);
  });

  it('is not offered when expired, for another name, or under other trust', () => {
    expect(offers({ session }, 'localhost', HOUR_MS)).toBe(true);
    expect(offers({ session }, 'localhost', 3 * HOUR_MS)).toBe(false);
    expect(offers({ session }, '127.0.0.1')).toBe(false);
    expect(offers({ session, ca: other.cert })).toBe(false);
    expect(offers({ session, pin: other.pin })).toBe(false);
    expect(offers({ session, cert: other.cert, key: other.key })).toBe(false);
    expect(offers({ session: sessionFrom(server, { rejectUnauthorized: false }) })).toBe(false);
  });

  it('puts the stored certificate to checkServerIdentity again', () => {
    const stored = sessionFrom(server, { checkServerIdentity: () => undefined });
    expect(offers({ session: stored, checkServerIdentity: () => undefined })).toBe(true);
    expect(offers({ session: stored, checkServerIdentity: () => new Error('no') })).toBe(false);
  });

  it('passes over a session that is damaged or of another format version', () => {
    expect(session[0]).toBe(1);
    for (const index of [0, 10, session.length - 1]) {
      const damaged = Buffer.from(session);
      damaged[index] ^= 3;
      expect(offers({ session: damaged })).toBe(false);
    }
    expect(offers({ session: Buffer.alloc(0) })).toBe(false);
  });

  it("is refused once expired by the server's clock", () => {
    const pair = new Pair({ session }, server);
    pair.server.nowMs += 3 * HOUR_MS;
    expect(resumes(pair)).toBe(false);
  });

  it('cannot stretch one certificate check past a week', () => {
    const patient = serverContext({ sessionTimeout: 5 * 24 * 3600 });
    const renewed = new Pair({ session: sessionFrom(patient) }, patient).after(4 * DAY_MS);
    expect(resumes(renewed)).toBe(true);
    expect(resumes(new Pair({ session: renewed.client.sessions[0] }, patient).after(8 * DAY_MS))).toBe(false);
  });

  it('ends when the certificate expires', async () => {
    const { cert, key } = await createCertificate({ days: 1 / 24, notBefore: new Date() });
    const stored = sessionFrom(serverContext({ cert, key }), { ca: cert });
    expect(offers({ session: stored, ca: cert }, 'localhost', 0.5 * HOUR_MS)).toBe(true);
    expect(offers({ session: stored, ca: cert }, 'localhost', 1.5 * HOUR_MS)).toBe(false);
  });

  it("keeps the client's certificate, and is no way around a demand for one", () => {
    const ticketKeys = randomBytes(48);
    const strict = serverContext({ ticketKeys, requestCert: true, ca: other.cert });
    const { cert, key } = other;
    const pair = new Pair({ cert, key, session: sessionFrom(strict, { cert, key }) }, strict);
    expect(resumes(pair)).toBe(true);
    expect(pair.server.tls.peerCertificate?.subject).toBe('CN=alice');

    const anonymous = sessionFrom(serverContext({ ticketKeys }));
    expect(failureOf(() => new Pair({ session: anonymous }, strict).run()).code).toBe('ERR_TLS_CERTIFICATE_REQUIRED');
  });

  it('refuses a wrong binder', () => {
    const failure = failureOf(() => new Pair({ session }, server).run(change('client', 'ClientHello', flipLastBit)));
    expect(failure.errorCode).toBe(alertCode('decrypt_error'));
  });

  it('issues no ticket with sessionTimeout 0, and keeps only so many from a flood', () => {
    expect(new Pair({}, { sessionTimeout: 0 }).run().client.sessions).toEqual([]);
    const flooded = new Pair().run(change('server', 'NewSessionTicket', (bytes) => Array<Buffer>(100).fill(bytes)));
    expect(flooded.client.sessions).toHaveLength(MAX_SESSIONS_PER_CONNECTION);
  });
});

describe('0-RTT', () => {
  function earlyPair(
    options: Partial<ClientTlsOptions> = {},
    server = serverContext({ earlyData: true, alpn: ['new', 'test'] }),
  ): Pair {
    return new Pair({ session: sessionFrom(server), earlyData: true, ...options }, server);
  }

  function expectRejected(pair: Pair): void {
    expect(resumes(pair)).toBe(true);
    expect([pair.client.tls.earlyDataAccepted, pair.server.tls.earlyDataAccepted]).toEqual([false, false]);
    expect(pair.server.secrets.has('early read')).toBe(false);
    expect(pair.client.events.filter((event) => /^(early|application read)/.test(event))).toEqual([
      'early offered',
      'early write',
      'early rejected',
      'application read',
    ]);
  }

  it('gives both ends the early secret, and the client what it remembered', () => {
    const { client, server } = earlyPair().run();
    expect([client.tls.earlyDataAccepted, server.tls.earlyDataAccepted]).toEqual([true, true]);
    expect(server.secrets.get('early read')).toBe(client.secrets.get('early write'));
    expect(client.rememberedContext).toBe('limits');
    expect(client.keyLog[0]).toMatch(/^CLIENT_EARLY_TRAFFIC_SECRET [\da-f]{64} [\da-f]{64}\n$/);
    expect(client.events).not.toContain('early rejected');
  });

  it('is off unless both ends ask for it', () => {
    expect(earlyPair({ earlyData: undefined }).run().client.events).not.toContain('early offered');
    expect(earlyPair({}, serverContext()).run().client.events).not.toContain('early offered');
  });

  it.each([0, 9_000, 15_000, 45_000])('is not accepted again from a ClientHello replayed after %i ms', (delayMs) => {
    const server = serverContext({ earlyData: true });
    const pair = earlyPair({}, server).run();
    const replay = new End('server', server);
    replay.nowMs += delayMs;
    replay.tls.receive('initial', pair.client.sent[0].bytes);
    expect(pair.server.tls.earlyDataAccepted).toBe(true);
    expect(replay.tls).toMatchObject({ resumed: true, earlyDataAccepted: false });
  });

  it('is accepted for an old ticket whose age is told truly', () => {
    expect(earlyPair().after(HOUR_MS).run().server.tls.earlyDataAccepted).toBe(true);
  });

  it('is rejected by another or a restarted server, which cannot know of replays', () => {
    const options = { earlyData: true, ticketKeys: randomBytes(48) };
    expectRejected(new Pair({ session: sessionFrom(serverContext(options)), earlyData: true }, options));
  });

  it("is rejected when QUIC's limits have changed", () => {
    const pair = earlyPair();
    pair.server.context = 'lower limits';
    expectRejected(pair);
  });

  it('is rejected when the protocol changes', () => expectRejected(earlyPair({ alpn: ['test', 'new'] })));

  it('is rejected by a HelloRetryRequest', () => {
    expectRejected(earlyPair({}, serverContext({ earlyData: true, ecdhCurve: 'P-256' })));
  });
});

describe('ReplayGuard', () => {
  it('remembers across a rotation for as long as a ClientHello is fresh', () => {
    const guard = new ReplayGuard();
    const binder = randomBytes(32);
    guard.admit(randomBytes(32), 0, 0);
    expect(guard.admit(binder, 29_000, 19_500)).toBe(true);
    for (let nowMs = 19_500; nowMs < 90_000; nowMs += 500) {
      guard.admit(randomBytes(32), nowMs, nowMs);
      expect(guard.admit(binder, 29_000, nowMs)).toBe(false);
    }
    expect(guard.admit(binder, 29_000, 29_000), 'with the clock set back').toBe(false);
  });

  it('refuses when full, rather than forget', () => {
    const guard = new ReplayGuard(2);
    expect([0, 0, 0, 21_000].map((nowMs) => guard.admit(randomBytes(32), nowMs, nowMs))).toEqual([
      true,
      true,
      false,
      true,
    ]);
  });
});

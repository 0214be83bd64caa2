import { once } from 'node:events';
import { Duplex } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { createCertificate } from '../../src/index.js';
import { createRelay } from '../../src/tunnel/index.js';
import { MAX_DENIALS } from '../../src/tunnel/limits.js';
import { pattern } from '../http3/support.js';
import { AUTHORIZED, codeOf, echo, PUBLIC, simulate, source, TARGET, TOKEN } from './support.js';

const CONNECT = { method: 'CONNECT', authority: `${PUBLIC}:7` };

test('there is no relay without a token or an authority', async () => {
  for (const options of [{}, { token: '' }, { clientCa: [] }, { clientCa: '' }, { token: 'two words' }]) {
    const attempt = createRelay({ host: '127.0.0.1', port: 0, cert: '', key: '', ...options });
    await expect(attempt).rejects.toThrow(/token/);
  }
});

test('each request needs the token, and nothing is dialled without it', () =>
  simulate({}, async ({ session, network, relay }) => {
    const logged: string[] = [];
    relay.on('refusal', (error) => logged.push(error.message));
    const client = await session();
    expect((await client.request({ ...CONNECT, headers: AUTHORIZED }).response).status).toBe(200);
    const udp = { protocol: 'connect-udp', path: `/.well-known/masque/udp/${PUBLIC}/7/` };
    for (const shown of ['', 'Bearer', `Bearer ${TOKEN}x`, `Bearer ${TOKEN.slice(0, -1)}`, `Basic ${TOKEN}`]) {
      for (const request of [CONNECT, udp, { path: '/' }]) {
        const { status, headers } = await client.request({ ...request, headers: { 'proxy-authorization': shown } })
          .response;
        expect([status, headers['proxy-authenticate']]).toEqual([407, 'Bearer realm="mpquic"']);
      }
    }
    expect(network.dialled).toEqual([PUBLIC]);
    expect(logged).toEqual(['the token is wrong or missing']);
  }));

test('a connection that guesses, or never shows the token, is closed', () =>
  simulate({}, async ({ session, sim }) => {
    const [guesser, idler, member] = [await session(), await session(), await session()];
    await member.request({ method: 'OPTIONS', path: '*', headers: AUTHORIZED, endStream: true }).resume().response;
    for (let count = 0; count <= MAX_DENIALS; count++) guesser.request(CONNECT);
    await sim.sleep(1000);
    expect([guesser.closed, idler.closed]).toEqual([true, false]);
    await sim.sleep(200_000);
    expect([idler.closed, member.closed]).toEqual([true, false]);
  }));

test('a client certificate stands in for the token, and has flows of its own', async () => {
  const [ann, bob, eve] = await Promise.all(['ann', 'bob', 'eve'].map((name) => createCertificate({ names: [name] })));
  await simulate({ relay: { token: undefined, clientCa: [ann.cert, bob.cert], maxFlows: 1 } }, async ({ tunnel }) => {
    const open = ({ cert, key }: { cert?: string; key?: string }) =>
      codeOf(tunnel({ token: undefined, cert, key }).connect(TARGET));
    expect([await open(ann), await open(bob), await open(ann)]).toEqual(['succeeded', 'succeeded', 'ERR_TUNNEL_LIMIT']);
    expect([await open(eve), await open({})]).toEqual(['ERR_TUNNEL_AUTH', 'ERR_TUNNEL_AUTH']);
  });
});

test('a name is judged by its addresses, and only those admitted are dialled', () =>
  simulate({ relay: { allow: ['10.1.0.0/16:7'] } }, async ({ tunnel, network, session }) => {
    Object.assign(network.names, {
      inner: ['169.254.169.254', '::1', '::ffff:127.0.0.1'],
      mixed: ['127.0.0.1', PUBLIC, '10.2.0.1'],
      allowed: ['::ffff:10.1.0.1'],
      '0x7f.1': ['127.0.0.1'],
      self: ['198.51.100.9'],
    });
    network.own = ['198.51.100.9'];
    network.faults[PUBLIC] = 'ECONNREFUSED';
    const client = tunnel();
    for (const host of ['inner', '0x7f.1', 'self', '::ffff:7f00:1', '10.2.0.1'])
      expect(await codeOf(client.connect({ host, port: 7 })), host).toBe('ERR_TUNNEL_FORBIDDEN');
    expect(await codeOf(client.connect({ host: 'allowed', port: 8 }))).toBe('ERR_TUNNEL_FORBIDDEN');
    const path = '/.well-known/masque/udp/inner/7/';
    const { status, headers } = await (await session()).request({ protocol: 'connect-udp', path, headers: AUTHORIZED })
      .response;
    expect([status, headers['proxy-status']]).toEqual([502, 'mpquic; error=destination_ip_prohibited']);
    expect(network.dialled).toEqual([]);

    expect(await codeOf(client.connect({ host: 'mixed', port: 7 }))).toBe('ERR_TUNNEL_PORT_CLOSED');
    await client.connect({ host: 'allowed', port: 7 });
    expect(network.dialled).toEqual([PUBLIC, '10.1.0.1']);
  }));

test('each failure has its own code and words', () =>
  simulate({}, async ({ tunnel, network, relay }) => {
    Object.assign(network.faults, {
      '203.0.113.1': 'ECONNREFUSED',
      '203.0.113.2': 'EHOSTUNREACH',
      '203.0.113.3': 'silent',
    });
    const client = tunnel();
    const failure = (attempt: Promise<unknown>) =>
      attempt.catch((error: NodeJS.ErrnoException) => `${error.code} ${error.message}`);
    const hosts = ['10.0.0.1', 'nowhere', ...Object.keys(network.faults)];
    expect(await Promise.all(hosts.map((host) => failure(client.connect({ host, port: 7 }))))).toEqual([
      'ERR_TUNNEL_FORBIDDEN 10.0.0.1:7: the relay forbids that address, as its allow list does not name it',
      'ERR_TUNNEL_DNS nowhere:7: the relay finds no address for that name',
      'ERR_TUNNEL_PORT_CLOSED 203.0.113.1:7: unreachable from the relay: nothing listens on that port',
      'ERR_TUNNEL_UNREACHABLE 203.0.113.2:7: unreachable from the relay: no route',
      'ERR_TUNNEL_UNREACHABLE 203.0.113.3:7: unreachable from the relay: no answer',
    ]);
    expect(await failure(tunnel({ token: 'wrong' }).ready())).toBe(
      'ERR_TUNNEL_AUTH the relay does not accept this token',
    );
    expect(await codeOf(tunnel({ pin: '0'.repeat(64), ca: undefined }).connect(TARGET))).toBe('ERR_TLS_PIN_MISMATCH');
    expect(relay.openFlows).toBe(0);
  }));

test('a silent address is raced by the other family, and then closed', () =>
  simulate({}, async ({ tunnel, network, sim }) => {
    network.names.dual = ['2001:db8::1', '2001:db8::2', PUBLIC];
    network.faults['2001:db8::1'] = 'silent';
    expect(await echo(await tunnel().connect({ host: 'dual', port: 7 }))).toBe('ping');
    expect(sim.nowMs).toBeLessThan(500);
    expect(network.dialled).toEqual(['2001:db8::1', PUBLIC]);
    expect(network.tcp.map(({ destroyed }) => destroyed)).toEqual([true, false]);
  }));

test("the limit on flows holds over all of a token's connections, beyond QUIC's default streams", () =>
  simulate({ relay: { maxFlows: 300 } }, async ({ tunnel, sim, relay }) => {
    const [first, second] = [tunnel(), tunnel()];
    const flows = await Promise.all(Array.from({ length: 300 }, () => first.connect(TARGET)));
    expect([await codeOf(first.connect(TARGET)), await codeOf(second.connect(TARGET))]).toEqual(
      Array(2).fill('ERR_TUNNEL_LIMIT'),
    );
    flows[0].destroy();
    await sim.sleep(100);
    await second.connect(TARGET);
    await Promise.all([first.destroy(), second.destroy()]);
    await sim.sleep(100);
    expect([relay.openFlows, first.openFlows]).toEqual([0, 0]);
  }));

test('either half closes by itself', () =>
  simulate({}, async ({ tunnel, network, sim, relay }) => {
    const client = tunnel();
    const body = pattern(300_000);
    expect((await buffer((await client.connect(TARGET)).end(body))).equals(body)).toBe(true);

    const heard: string[] = [];
    network.socket = () =>
      new Duplex({ read: () => undefined, write: (chunk, _, done) => done(void heard.push(String(chunk))) });
    const flow = await client.connect(TARGET);
    network.tcp[1].push(null);
    await once(flow.resume(), 'end');
    flow.end('still open');
    await sim.sleep(100);
    expect([heard, network.tcp[1].writableFinished, relay.openFlows]).toEqual([['still open'], true, 0]);
  }));

test('a failure at either end is a reset at the other', () =>
  simulate({}, async ({ tunnel, network, sim }) => {
    const client = tunnel();
    const [cut, dropped] = [await client.connect(TARGET), await client.connect(TARGET)];
    network.tcp[0].destroy(new Error('ECONNRESET'));
    await expect(text(cut)).rejects.toMatchObject({ code: 'ERR_HTTP3_RESET', errorCode: 0x10f });
    dropped.destroy();
    await sim.sleep(100);
    expect([network.tcp[1].destroyed, network.tcp[1].writableEnded]).toEqual([true, false]);
  }));

test('readers that stall hold back their own senders and nobody else, in both directions', () =>
  simulate(
    { links: [{ rateMbps: 1000, rttMs: 10 }], relay: { maxReceiveWindowBytes: 600_000 } },
    async ({ tunnel, network, sim }) => {
      const client = tunnel({ maxReceiveWindowBytes: 600_000 });
      const interactive = await client.connect(TARGET);
      const sources: ReturnType<typeof source>[] = [];
      network.socket = () => Object.assign(sources[sources.push(source()) - 1], { _write: () => undefined });
      // Together they hold more than the window that the connection starts with.
      const flows = await Promise.all(Array.from({ length: 5 }, () => client.connect(TARGET)));
      for (const flow of flows) source().pipe(flow);
      await sim.sleep(500);
      const sentBytes = sources.map((each) => each.sentBytes);
      const startMs = sim.nowMs;
      await echo(interactive);
      expect(sim.nowMs - startMs).toBeLessThan(15);
      await sim.sleep(500);
      expect(sources.map((each) => each.sentBytes)).toEqual(sentBytes);
      // The receive window, a congestion window of unsent data, and Node's buffers, which are larger from version 22 on.
      expect(Math.max(...sentBytes)).toBeLessThan(2_000_000);
    },
  ));

test('an interactive flow stays quick beside bulk ones, which fill both links', () =>
  simulate({}, async ({ tunnel, network, sim }) => {
    const client = tunnel();
    const interactive = await client.connect(TARGET);
    let bytes = 0;
    network.socket = source;
    for (let count = 0; count < 4; count++)
      (await client.connect(TARGET)).on('data', (chunk: Buffer) => (bytes += chunk.length));
    await sim.sleep(500);
    const start = { ms: sim.nowMs, bytes };
    for (let count = 0; count < 10; count++) await echo(interactive);
    const elapsedMs = sim.nowMs - start.ms;
    expect(elapsedMs / 10).toBeLessThan(50);
    expect((8 * (bytes - start.bytes)) / elapsedMs / 1000).toBeGreaterThan(30);
  }));

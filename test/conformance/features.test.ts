/** What the handshake and the end of a connection can do, through the public API on simulated links. */
import { afterEach, describe, expect, it } from 'vitest';
import { UNVALIDATED_HANDSHAKE_BURST } from '../../src/core/limits.js';
import { AEAD_LIMITS } from '../../src/core/protection/key-phases.js';
import { Reader } from '../../src/core/wire/reader.js';
import * as header from '../../src/core/wire/header.js';
import { VERSION_1, VERSIONS } from '../../src/core/wire/versions.js';
import {
  connect,
  createCertificate,
  listen,
  type Connection,
  type ConnectOptions,
  type ListenOptions,
  type QuicError,
  type Server,
} from '../../src/index.js';
import type { Datagram } from '../../src/sim/host.js';
import { Simulation } from '../../src/sim/index.js';
import { SeededRandom } from '../../src/sim/random.js';
import { A, download, transfer, upload, withPair } from '../support/pair.js';
import { fill, ScriptedPair } from './scripted-pair.js';

interface Scene {
  sim: Simulation;
  listener: Server;
  /** The first packet of each datagram so far, as in "down retry v1". */
  log: string[];
  /** Connects to a server that echoes, and notes when the first echo was back. */
  visit: (options?: Partial<ConnectOptions>) => Promise<{ client: Connection; session: Buffer; echoMs: number }>;
}

function kindOf({ data }: Datagram): string {
  if (!(data[0] & header.LONG_HEADER_BIT)) return 'short';
  const version = VERSIONS.find(({ id }) => id === data.readUInt32BE(1));
  return version ? `${version.packetTypes[(data[0] >> 4) & 3]} v${version.number}` : 'negotiation';
}

async function listenAndEcho(sim: Simulation, options: Partial<ListenOptions>): Promise<Server> {
  const listener = await listen({ ...sim.serverOptions, alpn: 'test', ...options });
  return listener.on('connection', (connection) =>
    connection.on('stream', (stream) => stream.on('error', () => undefined).pipe(stream)),
  );
}

function withServer(serverOptions: Partial<ListenOptions>, test: (scene: Scene) => Promise<void>): Promise<void> {
  const sim = new Simulation({ links: [A] });
  const log: string[] = [];
  sim.tap = (datagram, direction) => void log.push(`${direction} ${kindOf(datagram)}`);
  const visit: Scene['visit'] = async (options) => {
    const startMs = sim.nowMs;
    log.length = 0;
    const client = await connect({ ...sim.clientOptions, alpn: 'test', ...options });
    const session = new Promise<Buffer>((resolve) => client.once('session', resolve));
    const stream = (await client.openStream()).end('hello');
    expect((await stream.toArray()).join('')).toBe('hello');
    const echoMs = sim.nowMs - startMs;
    await sim.sleep(100);
    return { client, echoMs, session: await session };
  };
  return sim.run(async () => test({ sim, log, visit, listener: await listenAndEcho(sim, serverOptions) }));
}

const closeOf = (connection: Connection) =>
  new Promise<QuicError | undefined>((resolve) => connection.once('close', resolve));
const roundTrips = (durationMs: number) => Math.floor(durationMs / A.rttMs!);

describe('address validation', () => {
  it.each([1, 2] as const)('costs a round trip for a Retry, which a NEW_TOKEN then saves: version %d', (version) =>
    withServer({ retry: 'always' }, async ({ log, visit }) => {
      expect(roundTrips((await visit({ versions: [version] })).echoMs)).toBe(3);
      expect(log[1]).toBe(`down retry v${version}`);
      expect(roundTrips((await visit({ versions: [version] })).echoMs)).toBe(2);
    }),
  );

  it('begins by itself under load, and ends with it', () =>
    withServer({}, async ({ sim, log, visit }) => {
      const [hello] = new ScriptedPair().drain('client');
      const destination = { address: sim.clientOptions.host, port: sim.clientOptions.port };
      const flood = (count: number) => {
        for (let index = 0; index < count; index++) {
          const data = Buffer.from(hello);
          data.writeUInt16BE(index, 6);
          sim.hosts.server.receive({ data, source: { address: '192.0.2.1', port: 1 + index }, destination, ecn: 0 });
        }
      };
      flood(UNVALIDATED_HANDSHAKE_BURST);
      await visit();
      expect(log).toContain('down retry v1');
      await sim.sleep(1000);
      await visit({ versions: [2] });
      expect(log).not.toContain('down retry v2');
    }));

  it('RFC 9000, 8.1: a server sends at most three times what came, and the client unblocks it', async () => {
    const names = Array.from({ length: 300 }, (_, index) => `host-${index}.a-long-name.test`);
    const { cert, key, pin } = await createCertificate({ names, keyType: 'ed25519' });
    const bytes = { up: 0, down: 0 };
    const prepare = (sim: Simulation) => {
      sim.tap = ({ data }, direction) => {
        if (sim.nowMs < 2000 && direction === 'up' && bytes.up > 0) return false;
        if (sim.nowMs < 2000) bytes[direction] += data.length;
        return true;
      };
    };
    await withPair({ links: [A], prepare, server: { cert, key }, client: { pin, ca: undefined } }, (pair) =>
      download(pair, 1000),
    );
    expect([bytes.up, Math.ceil(bytes.down / 1200)]).toEqual([1200, 3]);
  });
});

describe('versions', () => {
  it.each<[string, ListenOptions['versions'], ConnectOptions['versions'], number, number]>([
    ['version 1 is the default', undefined, undefined, 1, 2],
    ['a server follows the client', undefined, [2, 1], 2, 2],
    ['a server can switch to version 2 at no cost', [2, 1], undefined, 2, 2],
    ['a server can switch to version 1 at no cost', [1, 2], [2, 1], 1, 2],
    ['Version Negotiation leads to version 1', [1], [2, 1], 1, 3],
    ['Version Negotiation leads to version 2', [2], undefined, 2, 3],
  ])('%s', (_, server, client, version, trips) =>
    withServer({ versions: server }, async ({ log, visit }) => {
      const visited = await visit({ versions: client });
      expect([visited.client.version, roundTrips(visited.echoMs)]).toEqual([version, trips]);
      expect(log).toContain(`down initial v${version}`);
    }),
  );

  it('change after a Retry in the original one', () =>
    withServer({ versions: [2, 1], retry: 'always' }, async ({ log, visit }) => {
      await visit();
      expect(log.slice(0, 4)).toEqual(['up initial v1', 'down retry v1', 'up initial v1', 'down initial v2']);
    }));

  it('that do not overlap are named as the cause', () =>
    withServer({ versions: [2] }, ({ visit }) =>
      expect(visit({ versions: [1] })).rejects.toMatchObject({ code: 'ERR_QUIC_VERSION' }),
    ));

  it('RFC 9368, 4: cannot be downgraded by a forged Version Negotiation packet', () =>
    withServer({}, async ({ sim, visit }) => {
      sim.tap = ({ data, source, destination }) => {
        sim.tap = undefined;
        const forged = header.encodeVersionNegotiation(header.decodeInvariantHeader(new Reader(data)), [VERSION_1.id]);
        sim.at(1, () => sim.hosts.client.receive({ data: forged, source: destination, destination: source, ecn: 0 }));
        return false;
      };
      await expect(visit({ versions: [2, 1] })).rejects.toMatchObject({ code: 'ERR_QUIC_VERSION', errorCode: 0x11 });
    }));

  it('RFC 9369, 5: a session resumes in the version that was negotiated, and in no other', () =>
    withServer({ versions: [2, 1], earlyData: true }, async ({ log, visit }) => {
      const { session } = await visit();
      const again = await visit({ session, earlyData: true });
      expect([log[0], again.client.earlyDataAccepted]).toEqual(['up initial v2', true]);
      expect((await visit({ session: again.session, versions: [1] })).client.resumed).toBe(false);
    }));

  it('RFC 9369, 4.1: 0-RTT stays in the original one while the server switches', () =>
    withServer({ versions: [2, 1], earlyData: true }, async ({ log, visit }) => {
      const { client, echoMs } = await visit({ session: (await visit({ versions: [1] })).session, earlyData: true });
      expect([client.version, client.earlyDataAccepted, roundTrips(echoMs)]).toEqual([2, true, 1]);
      expect(log).toContain('up 0rtt v1');
    }));
});

describe('0-RTT', () => {
  it.each([
    [true, true, 1],
    [true, false, 2],
    [false, true, 2],
  ])('with earlyData %s on the server and %s on the client takes %d round trips', (server, client, trips) =>
    withServer({ earlyData: server }, async ({ visit }) => {
      const visited = await visit({ session: (await visit()).session, earlyData: client });
      expect(visited.client).toMatchObject({ resumed: true, earlyDataAccepted: trips === 1 });
      expect(roundTrips(visited.echoMs)).toBe(trips);
    }),
  );

  const afterRestart = (
    options: Partial<ListenOptions>,
    test: (visiting: ReturnType<Scene['visit']>) => Promise<void>,
  ) =>
    withServer({ earlyData: true }, async ({ sim, listener, visit }) => {
      const { session } = await visit();
      await listener.destroy();
      await listenAndEcho(sim, options);
      await test(visit({ session, earlyData: true, alpn: ['test', 'other'], ecdhCurve: 'X25519:P-256' }));
    });

  it.each<[string, Partial<ListenOptions>]>([
    ['a restart', {}],
    ['a Retry', { retry: 'always' }],
    ['a HelloRetryRequest', { ecdhCurve: 'P-256' }],
  ])('that is rejected after %s is sent again', (_, options) =>
    afterRestart(options, async (visiting) =>
      expect((await visiting).client).toMatchObject({ resumed: false, earlyDataAccepted: false }),
    ),
  );

  it.each<[string, Partial<ListenOptions>]>([
    ['in another application protocol', { alpn: 'other' }],
    ['beyond lower limits', { maxBidirectionalStreams: 0 }],
  ])('that is rejected is not sent again %s', (_, options) =>
    afterRestart(options, (visiting) =>
      expect(visiting).rejects.toMatchObject({ code: 'ERR_QUIC_EARLY_DATA_REJECTED' }),
    ),
  );

  it('reaches the application once, however it is replayed', () =>
    withServer({ earlyData: true }, async ({ sim, listener, visit }) => {
      const { session } = await visit();
      const flight: Datagram[] = [];
      let connections = 0;
      listener.on('connection', () => connections++);
      sim.tap = (datagram, direction) =>
        void (direction === 'up' && kindOf(datagram) !== 'short' && flight.push(datagram));
      const { client } = await visit({ session, earlyData: true });
      await client.close();
      await sim.sleep(1000);
      for (const datagram of [...flight]) sim.hosts.server.receive(datagram);
      await sim.sleep(15_000);
      expect([client.earlyDataAccepted, connections]).toEqual([true, 1]);
    }));
});

describe('certificates', () => {
  it('are chosen by server name, and replaced without a restart', async () => {
    const [named, renewed] = await Promise.all(
      [['a.example.test'], ['10.9.0.1']].map((names) => createCertificate({ names, keyType: 'ed25519' })),
    );
    await withServer({}, async ({ listener, visit }) => {
      listener.addContext('*.example.test', named);
      expect((await visit({ servername: 'a.example.test', ca: named.cert })).client.servername).toBe('a.example.test');
      await expect(visit({ ca: renewed.cert })).rejects.toMatchObject({ code: 'DEPTH_ZERO_SELF_SIGNED_CERT' });
      listener.setSecureContext(renewed);
      await visit({ ca: renewed.cert });
    });
  });

  it('of clients are shown to the application, and no client gets in without one', async () => {
    const { cert, key } = await createCertificate({ names: ['alice'], keyType: 'ed25519' });
    await withServer({ requestCert: true, ca: cert }, async ({ listener, visit }) => {
      const subjects: unknown[] = [];
      listener.on('connection', (connection) => subjects.push(connection.getPeerX509Certificate()?.subject));
      await visit({ cert, key });
      await expect(visit()).rejects.toMatchObject({ errorCode: 0x174, remote: true });
      expect(subjects).toEqual(['CN=alice']);
    });
  });
});

describe('key update', () => {
  const limits = AEAD_LIMITS['aes-128-gcm'];
  const original = { ...limits };
  const both = { congestionControl: 'cubic' } as const;
  const epochOf = (connection: Connection) => connection.driver.core.handshake.keyPhases.writeEpoch;
  afterEach(() => void Object.assign(limits, original));

  it.each(['client', 'server'] as const)('by the %s across paths of 10 and 600 ms loses nothing', (side) => {
    const links = [10, 600].map((rttMs) => ({ rateMbps: 10, rttMs, queueMs: 1000 }));
    return withPair({ links, both: { ...both, scheduler: 'round-robin' } }, async (pair) => {
      await pair.sim.sleep(3000);
      for (let round = 1; round <= 3; round++) {
        pair.sim.at(pair.sim.nowMs + 20, () => pair[side].updateKeys());
        await Promise.all([download(pair, 100_000), upload(pair, 100_000)]);
        await pair.sim.sleep(8000);
        expect([epochOf(pair.client), epochOf(pair.server)]).toEqual([round, round]);
      }
      const paths = [pair.client, pair.server].flatMap(({ driver }) => driver.core.paths.open);
      expect(paths.map(({ recovery }) => recovery.packetsLost)).toEqual([0, 0, 0, 0]);
      expect(paths[3].bytesSent).toBeGreaterThan(50_000);
    });
  });

  it('RFC 9001, 6.6: comes by itself before the confidentiality limit', () => {
    limits.confidentiality = 200;
    return withPair({ links: [{ rateMbps: 2, rttMs: 10 }], both }, async (pair) => {
      await download(pair, 1_000_000);
      expect(epochOf(pair.server)).toBeGreaterThanOrEqual(pair.server.driver.core.paths.first.packetsSent / 200);
    });
  });

  it('RFC 9001, 6.6: that cannot come in time ends in AEAD_LIMIT_REACHED, within the limit', () => {
    limits.confidentiality = 200;
    return withPair({ links: [A], both: { idleTimeoutMs: 600_000 } }, async ({ sim, server }) => {
      await sim.sleep(100);
      server.updateKeys();
      let sent = 0;
      sim.tap = (_, direction) => {
        if (direction === 'down') sent++;
        return false;
      };
      server.sendDatagram(Buffer.alloc(1));
      expect(await closeOf(server)).toMatchObject({ errorCode: 0x0f });
      expect(sent).toBeLessThanOrEqual(200);
    });
  });

  it('RFC 9001, 6.6: forgeries past the integrity limit end in AEAD_LIMIT_REACHED', () => {
    limits.integrity = 10;
    const pair = new ScriptedPair().run();
    const forged = pair.forge('client', ['01']).fill(0, 14);
    for (let count = 0; count < 10; count++) pair.deliver('server', forged);
    pair.expectOpen();
    pair.deliver('server', forged);
    pair.expectRefusal('client', 'AEAD_LIMIT_REACHED');
  });
});

describe('a transfer', () => {
  it('is not disturbed by junk, forgeries and replays, from any address', () => {
    const random = new SeededRandom(1, 'junk');
    const below = (limit: number) => Math.floor(random.fraction() * limit);
    const prepare = (sim: Simulation) => {
      sim.tap = (datagram, direction) => {
        const { data, source } = datagram;
        const flipped = Buffer.from(data);
        flipped[below(data.length)] ^= 1 << below(8);
        const inject = (delayMs: number, bytes: Buffer, from = source) =>
          sim.at(sim.nowMs + delayMs, () =>
            sim.hosts[direction === 'up' ? 'server' : 'client'].receive({ ...datagram, data: bytes, source: from }),
          );
        if (kindOf(datagram) === 'short') inject(0, flipped);
        inject(0, data.subarray(0, below(Math.min(data.length, 100))));
        inject(0, fill(random.bytes(1 + below(40))));
        inject(150, data);
        inject(150, data, { address: '192.0.2.66', port: 666 });
        return true;
      };
    };
    return withPair({ prepare }, async (pair) => {
      await Promise.all([download(pair, 200_000), upload(pair, 200_000)]);
      await pair.sim.sleep(200);
      const routes = pair.server.driver.core.paths.open.map((path) =>
        path.routes.all.map(({ tuple }) => tuple.remote.address),
      );
      expect(routes).toEqual([['10.0.0.1'], ['10.0.1.1']]);
    });
  });

  it('RFC 9000, 21.4: to a peer that acknowledges what it has not seen ends in PROTOCOL_VIOLATION', () =>
    withPair({ links: [A] }, async ({ sim, client, server }) => {
      const [{ received }] = client.driver.core.paths.receiving;
      const honest = received.buildAck.bind(received);
      received.buildAck = (...args) => ({ ...honest(...args), ranges: [received.largest, 0] });
      await expect(transfer(sim, server, client, 1_000_000)).rejects.toMatchObject({ errorCode: 0x0a, remote: true });
    }));
});

describe('the end of a connection', () => {
  it('RFC 9000, 10.1: comes in silence after the lower idle timeout', () =>
    withPair({ server: { idleTimeoutMs: 5000 } }, async ({ sim, client, server }) => {
      await sim.sleep(1000);
      let sent = 0;
      sim.tap = () => void sent++;
      const errors = await Promise.all([closeOf(client), closeOf(server)]);
      expect(errors.map((error) => error?.code)).toEqual(['ERR_QUIC_IDLE_TIMEOUT', 'ERR_QUIC_IDLE_TIMEOUT']);
      expect([Math.floor(sim.nowMs / 1000), sent]).toEqual([5, 0]);
    }));

  it('RFC 9000, 10.1.2: is put off by keep-alive', () =>
    withPair({ server: { idleTimeoutMs: 5000 }, client: { keepAliveMs: 20_000 } }, async (pair) => {
      await pair.sim.sleep(60_000);
      expect((await download(pair, 10)).bytes).toBe(10);
    }));

  it('RFC 9000, 10.2: brings the exact code and the reason, escaped in the message', () =>
    withPair({}, async ({ client, server }) => {
      server.destroy({ errorCode: 2n ** 62n - 1n, reason: 'bye\u001b[2J' });
      const error = await closeOf(client);
      expect(error).toMatchObject({
        code: 'ERR_QUIC_APPLICATION',
        errorCode: 2n ** 62n - 1n,
        reason: 'bye\u001b[2J',
        remote: true,
      });
      expect(error?.message).toMatch(/bye\\u\{1b\}\[2J$/);
    }));

  it.each([
    ['the same secret is a stateless reset', 7, 'ERR_QUIC_STATELESS_RESET'],
    ['another secret is a timeout', 8, 'ERR_QUIC_IDLE_TIMEOUT'],
  ])('RFC 9000, 10.3: after a crash and a restart with %s', (_, secretByte, code) =>
    withPair({ server: { secret: Buffer.alloc(32, 7) } }, async ({ sim, listener, client }) => {
      await sim.sleep(500);
      sim.tap = () => false;
      await listener.destroy();
      sim.tap = undefined;
      await listenAndEcho(sim, { secret: Buffer.alloc(32, secretByte) });
      client.sendDatagram(Buffer.alloc(1));
      expect((await closeOf(client))?.code).toBe(code);
    }),
  );
});

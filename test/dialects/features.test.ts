import { once } from 'node:events';
import { describe, expect, it } from 'vitest';
import { connect, listen, type ConnectOptions, type DialectName, type PathOptions } from '../../src/index.js';
import { Simulation } from '../../src/sim/index.js';
import { ScriptedPair, withParameters } from '../conformance/scripted-pair.js';
import { A, B, DIALECT_NAMES, download, upload, withPair, type Pair } from '../support/pair.js';
import { sendAtRate } from '../support/traffic.js';
import { until } from '../transport/support.js';

const LINK = { rateMbps: 10, rttMs: 20 };
const onLinks = (...settings: PathOptions[]) => ({
  paths: settings.map((each, index) => ({ interface: `link${index}`, ...each })),
});
const downBytes = ({ sim }: Pair) => sim.links.map((link) => link.down.stats.bytes);
const reversed = (pair: Pair) => ({ ...pair, client: pair.server, server: pair.client });

it.each<[DialectName[], DialectName[], DialectName | null]>([
  [['deconinck-07', 'liu-03', 'ietf'], ['liu-03', 'deconinck-07', 'ietf'], 'ietf'],
  [['deconinck-07', 'liu-03'], [...DIALECT_NAMES], 'liu-03'],
  [[...DIALECT_NAMES], ['deconinck-07'], 'deconinck-07'],
  [['ietf', 'liu-03'], ['deconinck-07'], null],
])('a client of %j and a server of %j settle on %s', (client, server, agreed) =>
  withPair({ client: { dialect: client }, server: { dialect: server } }, async (pair) => {
    await download(pair, 100_000);
    expect([pair.client.dialect, pair.server.dialect]).toEqual([agreed, agreed]);
  }),
);

describe.each(['ietf', 'liu-03'] as const)('in %s', (dialect) => {
  it("a client's priorities of 8 and 2 split a light download 80 to 20", () =>
    withPair({ links: [A, A], both: { dialect }, client: onLinks({ priority: 8 }, { priority: 2 }) }, async (pair) => {
      await sendAtRate(reversed(pair), 5, 4000);
      const [first, second] = downBytes(pair);
      expect(Math.abs(first / (first + second) - 0.8)).toBeLessThan(0.02);
    }));

  it('a flat-rate link with priority carries all but 1% of a light download, also after it has moved', () =>
    withPair({ links: [B, A], both: { dialect }, client: onLinks({ priority: 1 }, {}) }, async (pair) => {
      await pair.sim.sleep(300);
      await pair.client.paths.find((path) => path.interface === 'link0')!.migrate();
      await pair.sim.sleep(300);
      await sendAtRate(reversed(pair), 5, 4000);
      const [flat, metered] = downBytes(pair);
      expect(metered / flat).toBeLessThan(0.01);
    }));

  it('playback reports arrive once and in order, and other signals as they are', () =>
    withPair({ both: { dialect } }, async ({ sim, client, server }) => {
      const heard: unknown[] = [];
      server.on('playback', ({ bufferMs }) => heard.push(bufferMs)).on('qoeSignal', (data) => heard.push(String(data)));
      await sim.sleep(500);
      for (const bufferMs of [300, 200, 100]) {
        client.reportPlayback({ bufferMs });
        client.reportPlayback({ bufferMs: 1 });
        await sim.sleep(20);
      }
      client.sendQoeSignal(Buffer.from('stalled'));
      await sim.sleep(200);
      expect(heard).toEqual([300, 200, 100, 'stalled']);
      expect(() => client.sendQoeSignal(Buffer.alloc(256))).toThrow('at most 255 bytes');
      expect(() => client.reportPlayback({ bufferMs: NaN })).toThrow('bufferMs must be');
    }));
});

it.each([
  ['a second link', onLinks({}, { quotaBytes: 1_000_000 }), 1],
  ['the link of the handshake', onLinks({ quotaBytes: 1_000_000 }, { status: 'backup' }), 0],
])("a download's quota on %s holds within 2%%, and the link is not used again", (_, client, metered) =>
  withPair({ links: [B, A], client }, async (pair) => {
    await download(pair, 5_000_000);
    await pair.sim.sleep(5000);
    const paths = pair.client.stats().paths.filter((path) => path.local.startsWith(`10.0.${metered}.`));
    const { up, down } = pair.sim.links[metered];
    const carried = up.stats.bytes + down.stats.bytes - 28 * (up.stats.packets + down.stats.packets);
    expect(paths).toHaveLength(1);
    expect(Math.abs(carried / 1_000_000 - 1)).toBeLessThan(0.02);
    expect(pair.client.unusedLinks()).toMatchObject([{ reason: 'its quota is spent' }]);
  }),
);

it('the path signals are never sent to a peer that did not offer them, and are unknown from it', () => {
  const pair = new ScriptedPair({
    client: withParameters((parameters) => void parameters.extensions.delete(0x6d7073)),
  }).run();
  const { paths } = pair.server;
  paths.first.ownWishes = { status: 'available', priority: 3, quotaBytes: 1e9 };
  paths.ownAddresses.list([{ address: '198.51.100.7', port: 443 }], []);
  paths.onChange();
  expect(pair.drain('server')).toEqual([]);
  expect(pair.client.context.supports('qoe')).toBe(false);
  pair.send('client', ['806d7003 00 00']).expectRefusal('client', 'FRAME_ENCODING_ERROR');
});

describe('what a dialect cannot express is an error', () => {
  it.each<[DialectName, Partial<ConnectOptions>, string]>([
    ['liu-03', onLinks({ quotaBytes: 1 }), "liu-03 cannot express a path's quota; ietf can"],
    ['deconinck-07', onLinks({ priority: 1 }), "deconinck-07 cannot express a path's priority; ietf and liu-03 can"],
    [
      'deconinck-07',
      onLinks({}, { status: 'backup' }),
      'deconinck-07 cannot express a backup path; ietf and liu-03 can',
    ],
    ['ietf', { maxSendingPaths: 1 }, 'ietf cannot express maxSendingPaths; deconinck-07 can'],
  ])('before %s connects with %j', (dialect, options, message) =>
    expect(
      connect({ port: 1, alpn: 'test', platform: new Simulation({ links: [A, B] }).client, dialect, ...options }),
    ).rejects.toMatchObject({ code: 'ERR_QUIC_DIALECT', message }),
  );

  it('and afterwards, which leaves the connection as it is', () =>
    withPair({ both: { dialect: 'deconinck-07' } }, async (pair) => {
      const { client, server } = pair;
      const refused = expect.objectContaining({ code: 'ERR_QUIC_DIALECT' }) as Error;
      await pair.sim.sleep(500);
      expect(() => client.paths[0].configure({ priority: 2 })).toThrow(refused);
      expect(() => client.reportPlayback({ bufferMs: 1 })).toThrow(refused);
      expect(() => server.paths[1].close()).toThrow(refused);
      await expect(client.addPath({ status: 'backup' })).rejects.toThrow(refused);
      await download(pair, 10_000);
    }));

  it('as is a QoE signal to a peer without multipath', () =>
    withPair({ server: { dialect: null } }, ({ client }) => {
      expect(() => client.sendQoeSignal(Buffer.alloc(1))).toThrow('the peer has not agreed to QoE signals');
      return Promise.resolve();
    }));
});

describe('deconinck-07', () => {
  const both = { dialect: 'deconinck-07' } as const;

  it.each([
    ['down', download, { up: { loss: 1 } }, ['receive-only', 'active']],
    ['up', upload, { down: { loss: 1 } }, ['active', 'receive-only']],
  ] as const)(
    'a link that only works %s carries its half of the data, for as long as it is needed',
    (lane, move, cut, states) =>
      withPair({ both, links: [LINK, { ...LINK, ...cut }] }, async (pair) => {
        for (const pauseMs of [0, 20_000]) {
          await pair.sim.sleep(pauseMs);
          const before = pair.sim.links[1][lane].stats.bytes;
          await move(pair, 3_000_000);
          expect(pair.sim.links[1][lane].stats.bytes - before).toBeGreaterThan(1_200_000);
          expect([pair.client, pair.server].map(({ paths }) => paths.at(-1)?.state)).toEqual(states);
        }
        expect(pair.client.unusedLinks()).toEqual([]);
      }),
  );

  it('a client that sends on one uniflow receives on two', () =>
    withPair({ both, links: [LINK, LINK], client: { maxSendingPaths: 1 } }, async (pair) => {
      await download(pair, 3_000_000);
      expect(downBytes(pair)[1]).toBeGreaterThan(1_200_000);
      expect(pair.client.paths[1].stats()).toMatchObject({ state: 'receive-only', bytesSent: 0 });
    }));

  it('through NATs, both links carry data, and the server drops the one that the client closes', () =>
    withPair({ both, links: [LINK, LINK].map((link) => ({ ...link, natTimeoutMs: 30_000 })) }, async (pair) => {
      await download(pair, 3_000_000);
      expect(Math.min(...downBytes(pair))).toBeGreaterThan(1_200_000);
      pair.client.paths[1].close();
      await pair.sim.sleep(50);
      expect(pair.server.paths.filter(({ state }) => state === 'active').map(({ remote }) => remote)).toEqual([
        '10.1.0.1:20000',
      ]);
    }));
});

it.each(['liu-03', 'deconinck-07'] as const)(
  'in %s a link rejoins after each of 100 outages, and nothing grows',
  (dialect) =>
    withPair({ both: { dialect, maxPaths: 4, keepAliveMs: 5000 } }, async ({ sim, client, server }) => {
      for (let flap = 0; flap < 100; flap++) {
        await until(sim, () => client.paths.filter(({ state }) => state === 'active').length === 2, 1000);
        sim.links[1].takeDown();
        await sim.sleep(300);
        sim.links[1].bringUp({ newAddress: flap % 2 === 0 });
      }
      await sim.sleep(5000);
      for (const connection of [client, server]) {
        const { ids, receiving } = connection.driver.core.paths;
        expect(connection.paths.map(({ state }) => state)).toEqual(['active', 'active']);
        expect(receiving.length).toBeLessThanOrEqual(4);
        expect(ids.directory.size).toBeLessThanOrEqual(32);
      }
    }),
);

describe.each(['ietf', 'deconinck-07'] as const)("a server's addresses in %s", (dialect) => {
  const both = { dialect };
  const links = [LINK, LINK];
  const remotes = ({ client }: Pair) =>
    client.paths.flatMap(({ state, remote }) => (state === 'active' ? [remote] : []));

  it('are told to the client, which leaves them alone while the first works', () =>
    withPair({ both, links }, async (pair) => {
      const seen = new Set<string>();
      pair.sim.tap = ({ destination }, direction) => direction === 'down' || Boolean(seen.add(destination.address));
      await download(pair, 500_000);
      expect(pair.client.peerAddresses.map(({ address }) => address)).toEqual([
        '10.9.0.1',
        'fd00:9::1',
        '10.9.0.2',
        'fd00:9::2',
      ]);
      expect([...seen]).toEqual(['10.9.0.1']);
    }));

  it.each([
    ['its first address', /^10\.9\.0\.1/],
    ['all of IPv4', /^10\./],
    ['its first uplink, in both families', /[.:]1(:4433|\]|$)/],
  ])('let a download outlive the silent loss of %s, on both links', (_, dead) =>
    withPair({ both, links }, async (pair) => {
      const { sim } = pair;
      sim.tap = ({ source, destination }, direction) =>
        sim.nowMs < 500 || !dead.test((direction === 'up' ? destination : source).address);
      expect((await download(pair, 4_000_000)).stallMs).toBeLessThan(600);
      expect(remotes(pair).filter((remote) => !dead.test(remote))).toHaveLength(2);
    }),
  );

  it('cannot turn the client on a third party: one that never answers gets a few small packets', () =>
    withPair({ both: { dialect, keepAliveMs: 1000 }, links }, async ({ sim, server }) => {
      const sizes: number[] = [];
      sim.tap = ({ data, destination }) => destination.address !== '10.8.8.8' || !sizes.push(data.length);
      await sim.sleep(300);
      const { paths } = server.driver.core;
      const { control } = server.driver.core.context;
      paths.ownAddresses.list([{ address: '10.8.8.8', port: 4433 }], []);
      paths.onChange();
      control.send({ type: 'remove_address', addressId: 0, sequence: 0 });
      server.driver.wake();
      await sim.sleep(200_000);
      expect(sizes.length).toBeGreaterThan(0);
      expect(Math.max(...sizes)).toBeLessThanOrEqual(64);
      expect(sizes.reduce((sum, size) => sum + size)).toBeLessThanOrEqual(4096);
    }));

  it('are withdrawn when the server loses one, and the paths leave it', () =>
    withPair({ both, links }, async (pair) => {
      const { server } = pair.sim.hosts;
      await pair.sim.sleep(300);
      const left = server.interfaces().slice(1);
      server.interfaces = () => left;
      server.onInterfaceChange();
      await once(pair.client, 'addresses');
      expect(pair.client.peerAddresses).toHaveLength(3);
      await pair.sim.sleep(1500);
      expect(remotes(pair).filter((remote) => !remote.startsWith('10.9.0.1'))).toHaveLength(2);
      await download(pair, 100_000);
    }));

  it('let a link join that has only the other family', async () => {
    const prepare = ({ hosts: { client } }: Simulation) => {
      const some = client.interfaces().filter(({ address }) => address !== '10.0.1.1');
      client.interfaces = () => some;
    };
    await withPair({ both, links, prepare }, async (pair) => {
      await download(pair, 2_000_000);
      expect(remotes(pair)).toEqual(['10.9.0.1:4433', '[fd00:9::1]:4433']);
      expect(downBytes(pair)[1]).toBeGreaterThan(700_000);
    });
  });

  it.each([
    [[], []],
    [[{ address: '10.9.0.2', port: 5000 }, { address: '127.0.0.1' }], [{ address: '10.9.0.2', port: 5000 }]],
  ])('can be given as %j', (advertisedAddresses, taken) =>
    withPair({ both, server: { advertisedAddresses } }, async ({ sim, client }) => {
      await sim.sleep(300);
      expect(client.peerAddresses.slice(1)).toEqual(taken);
    }),
  );
});

it('a server that advertises addresses and then acknowledges nothing draws a bounded number of probes', () =>
  withPair({ links: [LINK], both: { idleTimeoutMs: 120_000 } }, async ({ sim, client }) => {
    let strayBytes = 0;
    await sim.sleep(300);
    sim.tap = ({ data, destination }, direction) => {
      if (direction === 'up' && destination.address !== '10.9.0.1') strayBytes += data.length;
      return false;
    };
    client.sendDatagram(Buffer.alloc(1));
    await sim.sleep(100_000);
    expect(strayBytes).toBeGreaterThan(0);
    expect(strayBytes).toBeLessThan(30_000);
  }));

it('bad advertised addresses are refused', () => {
  const sim = new Simulation({ links: [A] });
  return sim.run(async () => {
    for (const address of ['example.net', '0.0.0.0', '224.0.0.1']) {
      const listening = listen({ ...sim.serverOptions, alpn: 'test', advertisedAddresses: [{ address }] });
      await expect(listening).rejects.toMatchObject({ code: 'ERR_QUIC_INVALID_OPTION' });
    }
  });
});

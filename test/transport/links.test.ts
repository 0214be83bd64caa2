import { describe, expect, it } from 'vitest';
import type { PathIds } from '../../src/core/dialects/ietf/naming.js';
import { MAX_ISSUED_CONNECTION_IDS } from '../../src/core/limits.js';
import { connect, listen, type ConnectOptions, type ListenOptions } from '../../src/index.js';
import { Simulation, type AccessLinkSettings } from '../../src/sim/index.js';
import { A, B, download, upload, withPair } from '../support/pair.js';
import { activeInterfaces, DIALECTS, echo, request, SLOW_A, SLOW_B, until } from './support.js';

const links = [SLOW_A, SLOW_B];

/** Counts the UDP payload that enters each link, in both directions, whether or not it arrives. */
function countBytes(sim: Simulation): Record<string, number> {
  const bytes = Object.fromEntries(sim.links.map(({ name }) => [name, 0]));
  sim.tap = ({ data }, _, { name }) => (bytes[name] += data.length) > 0;
  return bytes;
}

describe('a client and its links', () => {
  it("the handshake's link comes back with a new address, and then B is cut: it has rejoined within a second", () =>
    withPair({ links }, async (pair) => {
      const { sim, client } = pair;
      const delivery = download(pair, 1_200_000);
      await sim.sleep(200);
      sim.links[0].takeDown();
      await sim.sleep(1000);
      sim.links[0].bringUp({ newAddress: true });
      await until(sim, () => activeInterfaces(client).length === 2, 1000);
      sim.links[1].set({ loss: 1 });
      expect((await delivery).stallMs).toBeLessThan(400);
      expect(client.paths.find((path) => path.interface === 'link0')?.local).toMatch('10.0.0.2:');
    }));

  it('B goes down and up 200 times, with room for four paths: it rejoins every time, and nothing grows', () =>
    withPair({ both: { maxPaths: 4 } }, async ({ sim, client, server }) => {
      echo(server);
      for (let flap = 0; flap < 200; flap++) {
        await until(sim, () => activeInterfaces(client).length === 2, 1000);
        await request(client);
        sim.links[1].takeDown();
        await sim.sleep(300);
        sim.links[1].bringUp({ newAddress: flap % 2 === 0 });
      }
      await sim.sleep(5000);
      expect(client.paths.map(({ id }) => id)).toEqual([0, 201]);
      expect(sim.hosts.client.openSockets).toBe(2);
      for (const connection of [client, server]) {
        const { ids, naming, receiving } = connection.driver.core.paths;
        expect([(naming as PathIds).slots.size, receiving.length]).toEqual([4, 2]);
        expect(ids.directory.size).toBeLessThanOrEqual(4 * MAX_ISSUED_CONNECTION_IDS);
        expect(connection.stats().paths.length).toBeLessThan(40);
      }
    }));

  it('A is dead from the start: connected over B within 500 ms, and A joins when it works', () =>
    withPair({ links: [{ ...A, loss: 1 }, B] }, async ({ sim, client, server }) => {
      expect(sim.nowMs).toBeLessThan(500);
      echo(server);
      sim.at(5000, () => sim.links[0].set({ loss: 0 }));
      while (activeInterfaces(client).length < 2 && sim.nowMs < 10_000) await request(client);
      expect(activeInterfaces(client)).toEqual(['link0', 'link1']);
      expect(sim.nowMs).toBeLessThan(6500);
    }));

  it.each(DIALECTS)('a NAT forgets the mapping between requests, 100 times, %s: all are answered', (_, dialect) =>
    withPair({ links: [A, B].map((link) => ({ ...link, natTimeoutMs: 1000 })), server: { dialect } }, async (pair) => {
      const { sim, client, server } = pair;
      echo(server);
      for (let round = 0; round < 100; round++) {
        await sim.sleep(1500 + 50 * round);
        if (round % 3 === 0) for (const link of sim.links) link.rebind({ newAddress: true });
        const startMs = sim.nowMs;
        expect(String(await request(client))).toBe('ping');
        expect(sim.nowMs - startMs).toBeLessThan(1000);
      }
      await sim.sleep(7000);
      const { open, ids } = server.driver.core.paths;
      for (const path of open) expect(path.routes.all.length).toBeLessThanOrEqual(2);
      expect(ids.directory.size).toBeLessThanOrEqual(4 * MAX_ISSUED_CONNECTION_IDS);
      expect(sim.hosts.client.openSockets).toBeLessThanOrEqual(2);
    }),
  );

  it('the peer allows fewer paths than we have interfaces: attempts are bounded, and a place that frees is taken', () =>
    withPair({ links: [A, B, B, B], server: { maxPaths: 2 }, client: { keepAliveMs: 10_000 } }, async (pair) => {
      const { sim, client } = pair;
      await sim.sleep(1000);
      const bytes = countBytes(sim);
      await sim.sleep(120_000);
      expect([bytes.link2, bytes.link3]).toEqual([0, 0]);
      expect(bytes.link0 + bytes.link1).toBeLessThan(5000);
      expect(client.unusedLinks().map(({ reason }) => reason)).toEqual(Array(2).fill('no more paths are allowed'));
      await expect(client.addPath({ localAddress: '10.0.3.1' })).rejects.toThrow('no more paths are allowed');
      sim.links[1].takeDown();
      await until(sim, () => activeInterfaces(client).join() === 'link0,link2', 2000);
    }));

  it('an idle backup for ten minutes stays usable, for under 50 kB', () => {
    const paths = [{ interface: 'link0' }, { interface: 'link1', status: 'backup' as const }];
    let bytes: Record<string, number>;
    const options = { links: [A, { ...B, natTimeoutMs: 30_000 }], client: { paths } };
    return withPair({ ...options, prepare: (sim) => void (bytes = countBytes(sim)) }, async (pair) => {
      const { sim, client } = pair;
      while (sim.nowMs < 600_000) await Promise.all([download(pair, 100), sim.sleep(5000)]);
      expect(bytes.link1).toBeLessThan(50_000);
      sim.links[0].set({ loss: 1 });
      const startMs = sim.nowMs;
      expect((await download(pair, 100)).endMs - startMs).toBeLessThan(300);
      expect(client.paths.map(({ id }) => id)).toEqual([0, 1]);
    });
  });

  it('interfaces with any names, bridges and VPNs: real links carry data, the rest cost little and are explained', () => {
    const named = [
      { ...SLOW_A, name: 'enp0s31f6' },
      { ...SLOW_A, name: 'docker0', loss: 1 },
      { ...SLOW_A, name: 'tun0' },
      { ...SLOW_B, name: 'Wi-Fi 2' },
    ];
    let bytes: Record<string, number>;
    const prepare = (sim: Simulation) => {
      bytes = countBytes(sim);
      sim.links[2].sendError = 'EPERM';
    };
    return withPair({ links: named, prepare }, async (pair) => {
      await download(pair, 500_000);
      expect(Math.min(bytes.enp0s31f6, bytes['Wi-Fi 2'])).toBeGreaterThan(100_000);
      while (pair.sim.nowMs < 300_000) await Promise.all([download(pair, 100), pair.sim.sleep(5000)]);
      expect(bytes.docker0 / 300).toBeLessThan(600);
      expect(pair.client.unusedLinks()).toEqual([
        { interface: 'docker0', reason: 'no answer from 10.9.0.1:4433' },
        { interface: 'tun0', reason: 'sending to 10.9.0.1:4433 fails with EPERM' },
      ]);
    });
  });

  it('explains links that are down, closed, spent or of no use without multipath', async () => {
    const paths = [0, 1, 2, 3].map((index) => ({ interface: `link${index}`, quotaBytes: index === 3 ? 9000 : 1e9 }));
    await withPair({ links: [A, A, A, A], client: { paths } }, async (pair) => {
      await download(pair, 200_000);
      pair.sim.links[1].takeDown();
      pair.client.paths[2].close();
      await pair.sim.sleep(1000);
      expect(Object.fromEntries(pair.client.unusedLinks().map((link) => [link.interface, link.reason]))).toEqual({
        link1: 'it has no address that can reach 10.9.0.1:4433',
        link2: 'the path was closed',
        link3: 'its quota is spent',
      });
    });
    await withPair({ server: { dialect: null } }, ({ client }) => {
      expect(client.unusedLinks()).toEqual([{ interface: 'link1', reason: 'the connection has no multipath' }]);
      return expect(client.addPath({ interface: 'link1' })).rejects.toMatchObject({ code: 'ERR_QUIC_PATH' });
    });
  });

  it('takes up an interface that appears later', () =>
    withPair({ prepare: (sim) => sim.links[1].takeDown() }, async ({ sim, client }) => {
      await sim.sleep(1000);
      sim.links[1].bringUp();
      expect(await until(sim, () => activeInterfaces(client).length === 2)).toBeLessThan(300);
    }));

  it('addPath for an interface in use by default makes that path a backup, and also those that replace it', () =>
    withPair({}, async ({ sim, client }) => {
      await client.addPath({ interface: 'link1', status: 'backup' });
      expect(client.paths.map(({ status }) => status)).toEqual(['available', 'backup']);
      sim.links[1].bringUp({ newAddress: true });
      await sim.sleep(1000);
      expect(client.paths).toMatchObject([{ id: 0 }, { id: 2, status: 'backup', state: 'active' }]);
    }));

  it('refuses to close the only working path while another is merely being tried', () =>
    withPair({ links: [A, { ...B, loss: 1 }] }, async (pair) => {
      expect(pair.client.paths.map(({ state }) => state)).toEqual(['active', 'validating']);
      expect(() => pair.client.paths[0].close()).toThrow('the last path');
      await upload(pair, 1000);
    }));

  it.each(['ENETUNREACH', 'EADDRNOTAVAIL', 'EINVAL', 'EPERM', 'ENOBUFS'])(
    'a send fails with %s: only that path suffers, with no busy loop',
    (code) =>
      withPair({ links }, async (pair) => {
        const { sim, client } = pair;
        await sim.sleep(300);
        const [failing] = client.paths;
        sim.at(400, () => (sim.links[0].sendError = code));
        expect((await upload(pair, 300_000)).stallMs).toBeLessThan(300);
        const { packetsSent } = failing.stats();
        await sim.sleep(5000);
        expect(failing.stats().packetsSent - packetsSent).toBeLessThan(20);
        sim.links[0].sendError = undefined;
        await until(sim, () => activeInterfaces(client).length === 2, 1000);
      }),
  );
});

describe('the race for the handshake', () => {
  const FAR = { rateMbps: 50, rttMs: 80 };
  const NEAR = { rateMbps: 50, rttMs: 10 };

  /** Runs a test that connects as often as it likes, and learns each time which links carried an Initial packet. */
  function withServer(
    simLinks: AccessLinkSettings[],
    serverOptions: Partial<ListenOptions>,
    test: (dial: (options?: Partial<ConnectOptions>) => Promise<Dialled>, sim: Simulation) => Promise<void>,
  ) {
    const sim = new Simulation({ links: simLinks });
    return sim.run(async () => {
      const server = await listen({ ...sim.serverOptions, alpn: 'test', ...serverOptions });
      const heard: string[] = [];
      server.on('connection', () => heard.push('connection')).on('connectionError', ({ code }) => heard.push(code));
      await test(async (options) => {
        const tried = new Set<string>();
        const startMs = sim.nowMs;
        sim.tap = ({ data }, _, { name }) => void (data[0] & 0x80 && tried.add(name));
        const client = await connect({ ...sim.clientOptions, alpn: 'test', ...options });
        const [tookMs, winner] = [sim.nowMs - startMs, client.paths[0].interface];
        await sim.sleep(1000);
        client.destroy();
        await sim.sleep(15_000);
        expect(sim.hosts.client.openSockets).toBe(0);
        return { tookMs, winner, tried: [...tried], heard: heard.splice(0) };
      }, sim);
    });
  }

  interface Dialled {
    tookMs: number;
    winner: string | undefined;
    tried: string[];
    /** What the server's application heard of it. */
    heard: string[];
  }

  it('is won by the nearest link in little more than its RTT, and the server hears of one connection', () =>
    withServer([FAR, NEAR], {}, async (dial) => {
      const dialled = await dial();
      expect(dialled).toMatchObject({ winner: 'link1', tried: ['link0', 'link1'], heard: ['connection'] });
      expect(dialled.tookMs).toBeLessThan(NEAR.rttMs + 3);
    }));

  it('is won by the default route in a tie, and has four links at most', () =>
    withServer(Array<AccessLinkSettings>(6).fill(NEAR), {}, async (dial) => {
      expect(await dial()).toMatchObject({ winner: 'link0', tried: ['link0', 'link1', 'link2', 'link3'] });
    }));

  it('is not held when the server is next door, or the client offers no multipath', async () => {
    await withServer([{ rateMbps: 1000, rttMs: 1 }, NEAR], {}, async (dial) => {
      expect((await dial()).tried).toEqual(['link0']);
    });
    await withServer([FAR, NEAR], {}, async (dial) => expect((await dial({ dialect: null })).tried).toEqual(['link0']));
  });

  it.each([
    ['a backup', {}, { status: 'backup' as const }],
    ['a link with a quota', {}, { quotaBytes: 1e9 }],
    ['a link without priority beside one that has it', { priority: 1 }, {}],
  ])('leaves out %s', (_, first, second) =>
    withServer([FAR, NEAR], {}, async (dial) => {
      const paths = [
        { interface: 'link0', ...first },
        { interface: 'link1', ...second },
      ];
      expect((await dial({ paths })).tried).toEqual(['link0']);
    }),
  );

  it('is held again only after ten minutes, or when the winner falls silent', () =>
    withServer([FAR, NEAR], {}, async (dial, sim) => {
      await dial();
      expect((await dial()).tried).toEqual(['link1']);
      await sim.sleep(600_000);
      expect((await dial()).tried).toEqual(['link0', 'link1']);
      sim.links[1].set({ loss: 1 });
      expect((await dial()).tookMs).toBeLessThan(FAR.rttMs + 2 * NEAR.rttMs);
      expect((await dial()).tried).toEqual(['link0']);
    }));

  it('leaves a server that takes one path only on the default route, or on the next link if that is dead', async () => {
    for (const options of [{ dialect: null }, { disableActiveMigration: true }]) {
      await withServer([FAR, NEAR], options, async (dial) => {
        expect(await dial()).toMatchObject({ winner: 'link0', heard: ['connection'] });
        expect((await dial()).tried).toEqual(['link0']);
      });
    }
    await withServer([{ ...FAR, loss: 1 }, NEAR], { dialect: null }, async (dial) => {
      const dialled = await dial();
      expect(dialled).toMatchObject({ winner: 'link1', heard: ['connection'] });
      expect(dialled.tookMs).toBeLessThan(100 + 2 * NEAR.rttMs);
    });
  });

  it('does not fail when the server refuses a rival', () =>
    withServer(
      [
        { ...FAR, up: { delayMs: 1 } },
        { ...NEAR, rttMs: 20 },
      ],
      { maxConnections: 1 },
      async (dial) => expect(await dial()).toMatchObject({ winner: 'link0', tried: ['link0', 'link1'] }),
    ));

  it('reports a bad certificate at once, although a rival is still silent', () =>
    withServer([NEAR, { ...FAR, loss: 1 }], {}, async (dial, sim) => {
      await expect(dial({ servername: 'other.test' })).rejects.toMatchObject({ code: 'ERR_TLS_CERT_ALTNAME_INVALID' });
      expect(sim.nowMs).toBeLessThan(2 * NEAR.rttMs);
    }));
});

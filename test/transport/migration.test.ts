import { describe, expect, it } from 'vitest';
import type { Datagram } from '../../src/sim/host.js';
import { download, upload, withPair } from '../support/pair.js';
import { activeInterfaces, DIALECTS, echo, request, SLOW_A, SLOW_B, until, watchIds } from './support.js';

const links = [SLOW_A, SLOW_B];
const PATH_ERROR = { code: 'ERR_QUIC_PATH' };

describe.each(DIALECTS)('migration %s', (_, dialect) => {
  const onePath = { links, server: { dialect }, client: { paths: [{ interface: 'link0' }] } };

  it.each([
    ['port', false],
    ['address', true],
  ])('follows a NAT to a new %s in mid-transfer', (_, newAddress) =>
    withPair(onePath, async (pair) => {
      const { sim, server } = pair;
      const before = server.paths[0].remote;
      sim.at(300, () => sim.links[0].rebind({ newAddress }));
      expect((await download(pair, 400_000)).stallMs).toBeLessThan(300);
      expect(server.paths.map(({ id }) => id)).toEqual([0]);
      expect(server.paths[0].remote).not.toBe(before);
    }),
  );

  it("keeps a NAT's new address when the way back recovers just before its validation would run out", () =>
    withPair(onePath, async (pair) => {
      const { sim, client, server } = pair;
      const moves: string[] = [];
      await sim.sleep(500);
      server.on('path', (path) => moves.push(path.remote));
      sim.links[0].rebind();
      sim.links[0].down.set({ loss: 1 });
      client.sendDatagram(Buffer.of(1));
      await sim.sleep(2900);
      sim.links[0].down.set({ loss: 0 });
      await sim.sleep(2000);
      expect(new Set(moves)).toEqual(new Set(['10.1.0.1:20000']));
    }));

  it('moves a path to another link, with new connection IDs both ways and a new RTT', () =>
    withPair(onePath, async (pair) => {
      const { sim, client } = pair;
      const ids = new Map<string, string>();
      sim.tap = ({ data }, _, { name }) => {
        const id = data.toString('hex', 1, 9);
        if (!(data[0] & 0x80)) ids.set(id, ids.has(id) && ids.get(id) !== name ? 'both' : name);
        return true;
      };
      await Promise.all([
        download(pair, 300_000),
        sim.sleep(200).then(() => client.paths[0].migrate({ interface: 'link1' })),
      ]);
      expect([...ids.values()].sort()).toEqual(['link0', 'link0', 'link1', 'link1']);
      expect(client.paths).toMatchObject([{ id: 0, interface: 'link1' }]);
      expect(pair.server.paths[0].stats().minRttMs).toBeGreaterThanOrEqual(60);
      await until(sim, () => sim.hosts.client.openSockets === 1);
    }));

  it('stays where it is if the new link is dead, or the move is aborted', () =>
    withPair(onePath, async (pair) => {
      const { sim, client } = pair;
      const [path] = client.paths;
      sim.links[1].set({ loss: 1 });
      await expect(path.migrate({ interface: 'link1' })).rejects.toMatchObject(PATH_ERROR);
      const abort = new AbortController();
      sim.at(sim.nowMs + 100, () => abort.abort());
      await expect(path.migrate({ interface: 'link1', signal: abort.signal })).rejects.toThrow('aborted');
      await upload(pair, 10_000);
      expect([path.interface, sim.hosts.client.openSockets]).toEqual(['link0', 1]);
    }));

  it('renews its connection IDs through 20 moves to a new port of the same interface', () =>
    withPair({ ...onePath, client: { paths: [{ interface: 'link1' }] } }, async (pair) => {
      const ids = watchIds(pair.sim, 'up');
      const [path] = pair.client.paths;
      for (let move = 0; move < 20; move++) await path.migrate();
      await upload(pair, 10_000);
      expect([ids.size, path.interface]).toEqual([21, 'link1']);
    }));

  it('changes to a new connection ID on the same 4-tuple when the server retires the old ones', () =>
    withPair(onePath, async (pair) => {
      const { sim, server, client } = pair;
      await sim.sleep(200);
      const { context, paths } = server.driver.core;
      const { local } = paths.ids.first;
      const sequence = local.nextSequence;
      const issued = local.create();
      const ids = watchIds(sim, 'up');
      const before = client.paths[0].local;
      context.control.send({ type: 'new_connection_id', pathId: 0, sequence, retirePriorTo: sequence, ...issued });
      await download(pair, 10_000);
      expect([...ids]).toEqual([issued.connectionId.toString('hex')]);
      expect(client.paths[0].local).toBe(before);
    }));

  it('is not led astray by packets that someone races from another address', () =>
    withPair(onePath, async (pair) => {
      const { sim, server } = pair;
      await sim.sleep(200);
      const before = server.paths[0].remote;
      const source = { address: '10.0.1.99', port: 999 };
      let [raced, bytesFrom, bytesTo] = [0, 0, 0];
      sim.tap = (datagram: Datagram, direction) => {
        if (datagram.destination.address === source.address) bytesTo += datagram.data.length;
        if (direction === 'down' || raced++ >= 3) return true;
        bytesFrom += datagram.data.length;
        sim.hosts.server.receive({ ...datagram, source });
        return true;
      };
      await download(pair, 200_000);
      expect(server.paths[0].remote).toBe(before);
      expect(bytesTo).toBeGreaterThan(0);
      expect(bytesTo).toBeLessThanOrEqual(3 * bytesFrom);
    }));

  describe('a preferred address', () => {
    const server = { dialect, preferredAddresses: [{ address: '10.9.0.2', port: 5000 }] };

    it('takes every path, even where migration is disabled', () =>
      withPair({ links, server: { ...server, disableActiveMigration: true } }, async (pair) => {
        await download(pair, 300_000);
        expect(pair.client.paths.map(({ remote }) => remote)).toEqual(Array(dialect ? 2 : 1).fill('10.9.0.2:5000'));
        expect(pair.server.localPort).toBe(5000);
      }));

    it('is passed over if it does not answer', () =>
      withPair({ links, server }, async (pair) => {
        pair.sim.tap = ({ destination }) => destination.port !== 5000;
        await download(pair, 50_000);
        await pair.sim.sleep(4000);
        expect(pair.client.paths.map(({ remote }) => remote)).toEqual(Array(dialect ? 2 : 1).fill('10.9.0.1:4433'));
      }));
  });

  it('under disable_active_migration the client stays put, while a NAT may still rebind', () =>
    withPair({ links, server: { dialect, disableActiveMigration: true } }, async (pair) => {
      const { sim, client } = pair;
      await expect(client.paths[0].migrate({ interface: 'link1' })).rejects.toThrow('forbids');
      sim.at(300, () => sim.links[0].set({ loss: 1 }));
      sim.at(2000, () => sim.links[0].set({ loss: 0 }));
      sim.at(2000, () => sim.links[0].rebind());
      await upload(pair, 300_000);
      // The handshake that lost the race: its Initial packet and its close.
      expect(sim.links[1].up.stats.packets).toBe(2);
    }));
});

describe.each([
  ['a single-path server', { dialect: null }],
  ['a multipath server that allows one path', { maxPaths: 1 }],
])('a client of %s moves by itself', (_, server) => {
  it.each([
    ['download', download],
    ['upload', upload],
  ])('when its link is cut in a %s', (_, move) =>
    withPair({ links, server }, async (pair) => {
      pair.sim.at(300, () => pair.sim.links[0].set({ loss: 1 }));
      expect((await move(pair, 300_000)).stallMs).toBeLessThan(1000);
      expect(activeInterfaces(pair.client)).toEqual(['link1']);
    }),
  );

  it('when its interface goes down while it is idle, and back when the other does', () =>
    withPair({ links, server }, async ({ sim, client }) => {
      await sim.sleep(300);
      for (const [down, up] of [sim.links, sim.links.toReversed()]) {
        up.bringUp();
        down.takeDown();
        await until(sim, () => activeInterfaces(client)[0] === up.name, 1000);
      }
      expect(client.paths).toHaveLength(1);
    }));

  it('when its only link gets a new address', () =>
    withPair({ links: [SLOW_A], server }, async (pair) => {
      pair.sim.at(300, () => pair.sim.links[0].bringUp({ newAddress: true }));
      expect((await download(pair, 300_000)).stallMs).toBeLessThan(500);
      expect(pair.client.localAddress).toBe('10.0.0.2');
    }));

  it.each(['up', 'down'] as const)('after 20 s with both links dark on the way %s, to the one that returns', (lane) =>
    withPair({ links, server }, async (pair) => {
      const { sim, client } = pair;
      echo(pair.server);
      await sim.sleep(300);
      for (const link of sim.links) link[lane].set({ loss: 1 });
      sim.at(20_300, () => sim.links[1].set({ loss: 0 }));
      await request(client);
      expect(sim.nowMs).toBeLessThan(21_500);
    }),
  );

  it('to an available link before a backup', () => {
    const paths = [{ interface: 'link0' }, { interface: 'link1', status: 'backup' as const }, { interface: 'link2' }];
    return withPair({ links: [SLOW_A, SLOW_A, SLOW_B], server, client: { paths } }, async (pair) => {
      pair.sim.at(300, () => pair.sim.links[0].set({ loss: 1 }));
      await upload(pair, 200_000);
      expect(activeInterfaces(pair.client)).toEqual(['link2']);
    });
  });
});

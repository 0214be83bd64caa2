import { describe, expect, it } from 'vitest';
import { connect, listen, type Connection } from '../../src/index.js';
import { Simulation } from '../../src/sim/index.js';
import { A, B, download, withPair } from '../support/pair.js';
import { echo, next, request, SLOW_A } from './support.js';

function collect(connection: Connection): Buffer[] {
  const received: Buffer[] = [];
  connection.on('datagram', (data) => received.push(data));
  return received;
}

describe('datagrams', () => {
  it('arrive whole, from empty to the largest, though the sender reuses its buffer', () =>
    withPair({ links: [A] }, async ({ sim, client, server }) => {
      const received = collect(server);
      await sim.sleep(100);
      const sizes = [0, 1, 1000, client.maxDatagramBytes];
      for (const size of sizes) {
        const data = Buffer.alloc(size, 7);
        client.sendDatagram(data);
        data.fill(0);
      }
      expect(() => client.sendDatagram(Buffer.alloc(sizes[3] + 1))).toThrow(
        expect.objectContaining({ code: 'ERR_QUIC_DATAGRAM_SIZE' }),
      );
      await sim.sleep(100);
      expect(sizes[3]).toBeGreaterThan(1400);
      expect(received).toEqual(sizes.map((size) => Buffer.alloc(size, 7)));
    }));

  it('are refused where the peer takes none', () =>
    withPair({ server: { datagrams: false } }, async ({ client, server }) => {
      expect(client.maxDatagramBytes).toBe(0);
      expect(() => client.sendDatagram(Buffer.of(1))).toThrow(
        expect.objectContaining({ code: 'ERR_QUIC_DATAGRAM_UNSUPPORTED' }),
      );
      server.sendDatagram(Buffer.of(2));
      expect(await next(client, 'datagram')).toEqual([Buffer.of(2)]);
    }));

  it('are dropped with a word when the queue is full, and a close waits for the rest', () =>
    withPair({ links: [{ ...A, queueMs: 1000 }] }, async ({ client, server }) => {
      const received = collect(server);
      const accepted = Array.from({ length: 1500 }, () => client.sendDatagram(Buffer.alloc(100))).filter(Boolean);
      await Promise.all([client.close(), next(server, 'close')]);
      expect([accepted.length, received.length]).toEqual([1024, 1024]);
      expect(client.sendDatagram(Buffer.of(1))).toBe(false);
    }));

  it('are not sent again when lost, but a redundant one arrives by the other path', () =>
    withPair({ links: [A, B] }, async ({ sim, client, server }) => {
      const received = collect(server);
      await sim.sleep(500);
      sim.links[0].set({ loss: 1 });
      client.sendDatagram(Buffer.from('once'));
      await sim.sleep(1);
      client.sendDatagram(Buffer.from('twice'), { redundant: true });
      await sim.sleep(2000);
      expect(received.map(String)).toEqual(['twice']);
    }));

  it('overtake a bulk transfer', () =>
    withPair({ links: [SLOW_A] }, async (pair) => {
      const { sim, client, server } = pair;
      sim.at(300, () => server.sendDatagram(Buffer.of(1)));
      const [arrivalMs] = await Promise.all([next(client, 'datagram').then(() => sim.nowMs), download(pair, 500_000)]);
      expect(arrivalMs).toBeLessThan(400);
    }));

  it('that come with the end of the handshake reach a listener added after `await connect`', () => {
    const sim = new Simulation({ links: [A] });
    return sim.run(async () => {
      const server = await listen({ ...sim.serverOptions, alpn: 'test', earlyData: true });
      server.on('connection', (connection) => connection.sendDatagram(Buffer.from('welcome')));
      const options = { ...sim.clientOptions, alpn: 'test', earlyData: true };
      const [session] = (await next(await connect(options), 'session')) as [Buffer];

      // The server's whole first flight is read in one batch.
      const accepted = next(server, 'connection').then(([connection]) => next(connection as Connection, 'datagram'));
      const client = await connect({ ...options, session });
      client.sendDatagram(Buffer.from('early'));
      expect((await Promise.all([accepted, next(client, 'datagram')])).flat().map(String)).toEqual([
        'early',
        'welcome',
      ]);
    });
  });
});

describe('an idle connection', () => {
  it("ends at both ends after the lower of the two ends' timeouts", () =>
    withPair({ server: { idleTimeoutMs: 5000 } }, async ({ sim, client, server }) => {
      const errors = await Promise.all([next(client, 'close'), next(server, 'close')]);
      expect(errors.flat()).toMatchObject(Array(2).fill({ code: 'ERR_QUIC_IDLE_TIMEOUT' }));
      expect(sim.nowMs).toBeGreaterThan(5000);
      expect(sim.nowMs).toBeLessThan(6000);
    }));

  it.each(['client', 'server'])("lives on with the %s's keep-alive, even one longer than the timeout", (side) =>
    withPair({ both: { idleTimeoutMs: 5000 }, [side]: { keepAliveMs: 60_000 } }, async ({ sim, client, server }) => {
      echo(server);
      await sim.sleep(100_000);
      expect(String(await request(client))).toBe('ping');
    }),
  );

  it('keeps its NAT mappings with keep-alive, so that the server can speak first', () => {
    const links = [A, B].map((link) => ({ ...link, natTimeoutMs: 10_000 }));
    return withPair({ links, client: { keepAliveMs: 8000 } }, async (pair) => {
      await pair.sim.sleep(1000);
      const mappings = pair.server.paths.map(({ remote }) => remote);
      await pair.sim.sleep(100_000);
      await download(pair, 1000);
      expect(pair.server.paths.map(({ remote }) => remote)).toEqual(mappings);
      expect(mappings).toHaveLength(2);
    });
  });

  it('ends despite keep-alive when the peer has gone', () =>
    withPair({ client: { keepAliveMs: 1000, idleTimeoutMs: 5000 } }, async ({ sim, client }) => {
      await sim.sleep(1000);
      for (const link of sim.links) link.set({ loss: 1 });
      expect(await next(client, 'close')).toMatchObject([{ code: 'ERR_QUIC_IDLE_TIMEOUT' }]);
      expect(sim.nowMs).toBeLessThan(7500);
    }));
});

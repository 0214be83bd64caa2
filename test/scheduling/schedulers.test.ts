import { once } from 'node:events';
import { describe, expect, it } from 'vitest';
import { SCHEDULERS } from '../../src/core/scheduling/index.js';
import type { QuicError, Scheduler, SchedulerName, SchedulerWork, Stream } from '../../src/index.js';
import { A, B, download, readPattern, withPair, writePattern, type Pair } from '../support/pair.js';
import { sendAtRate } from '../support/traffic.js';

const LINK = { rateMbps: 10, rttMs: 40 };
const upBytes = ({ sim }: Pair) => sim.links.map((link) => link.up.stats.bytes);

describe.each(Object.keys(SCHEDULERS) as SchedulerName[])('the %s scheduler', (scheduler) => {
  const both = { scheduler };

  it('fills both links', () =>
    withPair({ links: [LINK, LINK], both }, async (pair) => {
      const { endMs } = await download(pair, 2_000_000);
      for (const { down } of pair.sim.links) expect((8 * down.stats.bytes) / endMs / 1000).toBeGreaterThan(7);
    }));

  it('delivers every byte through loss, reordering and a small window', () => {
    const links = [
      { ...A, loss: 0.05 },
      { ...B, reorder: 0.2, duplicate: 0.05 },
    ];
    return withPair({ links, both: { scheduler, maxReceiveWindowBytes: 50_000 } }, async (pair) => {
      expect((await download(pair, 500_000)).bytes).toBe(500_000);
    });
  });

  it.each([0, 1])('survives the loss of link %i', (index) =>
    withPair({ links: [LINK, LINK], both }, async (pair) => {
      pair.sim.at(600, () => pair.sim.links[index].set({ loss: 1 }));
      expect((await download(pair, 2_000_000)).stallMs).toBeLessThan(300);
    }),
  );

  it('leaves a backup alone', () =>
    withPair(
      { both, client: { paths: [{ interface: 'link0' }, { interface: 'link1', status: 'backup' }] } },
      async (pair) => {
        await download(pair, 2_000_000);
        expect(pair.sim.links[1].down.stats.bytes).toBeLessThan(5000);
      },
    ));
});

describe('light traffic', () => {
  const shareOnFirst = (scheduler: SchedulerName, links = [A, B]) =>
    withPair({ links, both: { scheduler } }, async (pair) => {
      await pair.sim.sleep(300);
      await sendAtRate(pair, 2.5, 2000);
      const [first, second] = upBytes(pair);
      return { share: first / (first + second), total: first + second };
    });

  it('takes the near link under min-rtt', async () =>
    expect((await shareOnFirst('min-rtt')).share).toBeGreaterThan(0.9));
  it('alternates under round-robin', async () =>
    expect((await shareOnFirst('round-robin', [A, A])).share).toBeCloseTo(0.5, 1));
  it('travels twice under redundant', async () =>
    expect((await shareOnFirst('redundant', [A, A])).total).toBeGreaterThan(2 * 625_000));

  it('takes the wide link under highest-rate, once bulk has measured both', () =>
    withPair(
      {
        links: [
          { rateMbps: 5, rttMs: 20 },
          { rateMbps: 30, rttMs: 60 },
        ],
        both: { scheduler: 'highest-rate' },
      },
      async (pair) => {
        await sendAtRate(pair, 60, 500);
        const before = upBytes(pair);
        await sendAtRate(pair, 2, 1000);
        const [near, wide] = upBytes(pair).map((bytes, index) => bytes - before[index]);
        expect(wide).toBeGreaterThan(10 * near);
      },
    ));
});

describe('a scheduler of the user', () => {
  it('sees each stream with what it has left, and can give each its own path', () => {
    const seen: SchedulerWork['stream'][] = [];
    const scheduler: Scheduler = {
      pick(paths, { stream }) {
        seen.push(stream && { ...stream, remainingBytes: stream.remainingBytes, ended: stream.ended });
        return paths.find((path) => path.id === (stream?.id === 2 ? 0 : 1));
      },
    };
    return withPair({ links: [LINK, LINK], client: { scheduler } }, async (pair) => {
      pair.server.on('stream', (stream) => stream.resume());
      await pair.sim.sleep(200);
      for (const size of [100_000, 400_000])
        (await pair.client.openStream({ unidirectional: true })).end(Buffer.alloc(size));
      await pair.client.close();
      expect(seen[0]).toMatchObject({ id: 2, remainingBytes: 100_000 });
      const [first, second] = upBytes(pair);
      expect(Math.abs(first - 110_000)).toBeLessThan(10_000);
      expect(Math.abs(second - 430_000)).toBeLessThan(25_000);
    });
  });

  it('that throws closes its own connection, with the cause', () => {
    const cause = new Error('mine');
    const pick = () => {
      throw cause;
    };
    return withPair({ server: { scheduler: { pick } } }, async ({ server }) => {
      (await server.openStream()).write('x');
      const [error] = (await once(server, 'error')) as [QuicError];
      expect(error).toMatchObject({ code: 'ERR_QUIC_INTERNAL', cause });
    });
  });

  it('that waits is asked again', () =>
    withPair(
      { server: { scheduler: { pick: (paths, { nowMs }) => (nowMs < 1000 ? undefined : paths[0]) } } },
      async (pair) => {
        const { endMs } = await download(pair, 1000);
        expect(endMs).toBeGreaterThan(1000);
        expect(endMs).toBeLessThan(1050);
      },
    ));
});

describe('a stream', () => {
  it('keeps to its preferred path until that path dies', () =>
    withPair({}, async (pair) => {
      const { sim, client, server } = pair;
      await sim.sleep(200);
      const stream = await client.openStream({ unidirectional: true });
      stream.preferredPath = client.paths[1];
      writePattern(stream, 3_000_000);
      const reading = readPattern(sim, ((await once(server, 'stream')) as [Stream])[0]);
      await sim.sleep(700);
      expect(upBytes(pair)[0]).toBeLessThan(10_000);
      sim.links[1].set({ loss: 1 });
      expect((await reading).bytes).toBe(3_000_000);
    }));

  it('that is redundant does not notice a cut at all', () =>
    withPair({ links: [A, A] }, async ({ sim, client, server }) => {
      await sim.sleep(200);
      const stream = await client.openStream({ unidirectional: true });
      stream.redundant = true;
      const delaysMs: number[] = [];
      server.on('stream', (incoming) =>
        incoming.on('data', (chunk: Buffer) => delaysMs.push(sim.nowMs - chunk.readDoubleBE())),
      );
      sim.at(500, () => sim.links[0].set({ loss: 1 }));
      for (let count = 0; count < 40; count++) {
        stream.write(Buffer.from(new Float64Array([sim.nowMs]).buffer).reverse());
        await sim.sleep(20);
      }
      expect(delaysMs).toHaveLength(40);
      expect(Math.max(...delaysMs)).toBeLessThan(11);
    }));
});

it('a redundant datagram gets through when either link carries it', () =>
  withPair(
    {
      links: [
        { ...A, loss: 0.05 },
        { ...B, loss: 0.05 },
      ],
    },
    async ({ sim, client, server }) => {
      const arrived = new Set<string>();
      server.on('datagram', (data) => arrived.add(data.toString()));
      await sim.sleep(1000);
      for (let count = 0; count < 2000; count++) {
        client.sendDatagram(Buffer.from(String(count)), { redundant: true });
        await sim.sleep(10);
      }
      await sim.sleep(100);
      expect(arrived.size).toBeGreaterThanOrEqual(0.995 * 2000);
    },
  ));

it.each([
  ['same', true, true],
  ['fastest', true, false],
  ['all', true, true],
] as const)('with ackPath %s, acknowledgments use the near link: %s, and the far one: %s', (ackPath, near, far) =>
  withPair({ client: { ackPath } }, async (pair) => {
    await pair.sim.sleep(200);
    await download(pair, 3_000_000);
    const [onNear, onFar] = pair.sim.links.map((link) => link.up.stats.packets);
    expect([onNear > 50, onFar > 50]).toEqual([near, far]);
    expect(onFar > 0.5 * onNear).toBe(ackPath === 'all');
  }),
);

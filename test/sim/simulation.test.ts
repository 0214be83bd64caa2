import { describe, expect, it } from 'vitest';
import { Simulation, type LinkSettings } from '../../src/sim/index.js';

/** Sends packets of 1,250 bytes, which take 1 ms at 10 Mbit/s, and gives the number and time of each arrival. */
function send(settings: LinkSettings, count: number, intervalMs = 0, prepare?: (sim: Simulation) => void) {
  const sim = new Simulation({ links: [{ rateMbps: 10, rttMs: 20, ...settings }] });
  const arrivals: [index: number, timeMs: number][] = [];
  prepare?.(sim);
  for (let index = 0; index < count; index++)
    sim.at(index * intervalMs, () => sim.links[0].up.send(1250, () => arrivals.push([index, sim.nowMs])));
  return sim.run(() => sim.sleep(10_000).then(() => arrivals));
}

describe('a link', () => {
  it('delays by its rate and half its RTT, and drops what its queue cannot hold', async () => {
    expect(await send({ queueMs: 2 }, 10)).toEqual([
      [0, 11],
      [1, 12],
      [2, 13],
    ]);
  });

  it('has settings for each direction, and an MTU', async () => {
    expect(await send({ up: { delayMs: 3 }, down: { loss: 1 }, mtuBytes: 1250 }, 1)).toEqual([[0, 4]]);
    expect(await send({ mtuBytes: 1249 }, 1)).toEqual([]);
  });

  it.each([
    [{ loss: 0.2 }, 800],
    [{ duplicate: 0.2 }, 1200],
  ])('with %j delivers about %i of 1,000', async (settings, count) => {
    expect(Math.abs((await send(settings, 1000, 2)).length - count)).toBeLessThan(40);
  });

  it('keeps the order under jitter, and not under reordering', async () => {
    const isOrdered = async (settings: LinkSettings) =>
      (await send(settings, 100, 2)).every(([index], at) => index === at);
    expect([await isOrdered({ jitterMs: 30 }), await isOrdered({ reorder: 0.2 })]).toEqual([true, false]);
  });

  it('loses what it carries when it is cut', async () => {
    expect(await send({}, 5, 0, (sim) => sim.at(11.5, () => sim.links[0].set({ loss: 1 })))).toEqual([[0, 11]]);
  });

  it.each([{ loss: 2 }, { rateMbps: 0 }, { rttMs: NaN }, { delay: 5 }, { ecn: 'on' }])('refuses %o', (settings) => {
    expect(() => new Simulation({ links: [settings as LinkSettings] })).toThrow(
      expect.objectContaining({ code: 'ERR_QUIC_INVALID_OPTION' }),
    );
  });
});

describe('a simulation', () => {
  it('runs timers by time, and then in the order in which they were set', async () => {
    const sim = new Simulation({ links: [] });
    const order: string[] = [];
    for (const name of ['5a', '1a', '5b', '3a', '1b']) sim.at(parseInt(name), () => order.push(name));
    sim.clock.setTimer(2, () => order.push('cancelled')).cancel();
    await sim.run(() => sim.sleep(5));
    expect(order).toEqual(['1a', '1b', '3a', '5a', '5b']);
  });

  it('gives up at its limit', async () => {
    const sim = new Simulation({ links: [], limitMs: 1000 });
    const forever = async () => {
      for (;;) await sim.sleep(100);
    };
    await expect(sim.run(forever)).rejects.toMatchObject({ code: 'ERR_QUIC_SIMULATION' });
  });
});

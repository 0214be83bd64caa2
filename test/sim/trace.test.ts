import { describe, expect, it } from 'vitest';
import { readTrace, Simulation, type LinkSettings } from '../../src/sim/index.js';
import { write } from '../lab/support.js';

/** Sends packets of these sizes at these times, and gives the times of those that arrive. */
function send(settings: LinkSettings, packets: [timeMs: number, bytes: number][], later?: LinkSettings) {
  const sim = new Simulation({ links: [{ rttMs: 0, queueMs: 1000, ...settings }] });
  const arrivals: number[] = [];
  if (later) sim.at(50, () => sim.links[0].set(later));
  for (const [timeMs, bytes] of packets)
    sim.at(timeMs, () => sim.links[0].down.send(bytes, () => arrivals.push(sim.nowMs)));
  return sim.run(() => sim.sleep(1000).then(() => arrivals));
}

const burst = (count: number, timeMs = 0, bytes = 1500) =>
  Array.from({ length: count }, (): [number, number] => [timeMs, bytes]);

describe('a link with a trace', () => {
  const trace = [2, 2, 10];

  it('lets a packet cross at each of its times, again and again', async () => {
    expect(await send({ trace }, burst(7))).toEqual([2, 2, 10, 12, 12, 20, 22]);
  });

  it('shares a time among small packets, and saves up none', async () => {
    expect(await send({ trace }, burst(4, 3, 600))).toEqual([10, 10, 12, 12]);
    expect(await send({ trace }, [...burst(1, 10), ...burst(2, 35)])).toEqual([10, 40, 42]);
  });

  it('holds a fixed amount through an outage', async () => {
    expect(await send({ trace: [100, 100, 100, 100], queueMs: 50 }, burst(9))).toEqual([100, 100, 100]);
  });

  it("gives way to a later rate, and to a direction's own", async () => {
    expect(await send({ trace }, burst(1, 53), { rateMbps: 12 })).toEqual([54]);
    expect(await send({ trace, down: { rateMbps: 12 } }, burst(1))).toEqual([1]);
  });

  it.each([[[]], [[0]], [[5, 3]], ['lte.down']])('refuses %j', (bad) => {
    expect(() => new Simulation({ links: [{ trace: bad as number[] }] })).toThrow(/trace must be a list of times/);
  });
});

describe('a trace file', () => {
  it('may come from Windows', () => {
    expect(readTrace(write('a', Buffer.from('\ufeff0\r\n 7\r\n\r\n7\r\n', 'utf16le')))).toEqual([0, 7, 7]);
  });

  it.each([
    ['1\n2.5', /a:2: a line must be a time in whole milliseconds, not "2.5"/],
    ['5\n4', /a:2: a line must be no earlier/],
    ['0\n', /must have a time above 0/],
  ])('of %j is refused', (content, message) => {
    expect(() => readTrace(write('a', content))).toThrow(message);
  });
});

import { text } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { DIALECTS } from '../../src/core/dialects/index.js';
import { connect, listen, type DialectName } from '../../src/index.js';
import { formatCsv, runLab, type WorkloadContext } from '../../src/sim/index.js';
import { lab, LINK, runOnce } from './support.js';

describe('the lab', () => {
  it('repeats a seed exactly, and spreads over seeds', async () => {
    const run = (seed: number) => lab({ links: [{ ...LINK, loss: '3%', jitter: '5ms' }, LINK] }, { seed, seeds: 2 });
    const [first, again, next] = [await run(7), await run(7), await run(8)];
    expect(JSON.stringify(again)).toBe(JSON.stringify(first));
    const [{ runs, summary }] = first.scenarios[0].points[0].variants;
    expect(next.scenarios[0].points[0].variants[0].runs[0]).toEqual(runs[1]);
    expect(summary.timeMs!.min).toBeLessThan(summary.timeMs!.max);
  });

  it('meets the published times for 1 MB on one and two paths, in every dialect', async () => {
    const dialects = Object.keys(DIALECTS) as DialectName[];
    const results = await lab({ workload: { type: 'file', size: '1MB' }, baseline: true }, { dialects });
    const [{ limits, variants }] = results.scenarios[0].points;
    const [alone, ...both] = variants.map(({ runs }) => runs[0].metrics);
    // Two round trips, and 1 MB at 96% of 20 Mbit/s.
    expect(limits.timeMs).toBeCloseTo(88 + 1e6 / (0.96 * 2500), 2);
    expect(alone.timeMs).toBeLessThan(1050);
    expect(both).toHaveLength(dialects.length);
    for (const { timeMs, speedup } of both) {
      expect(timeMs).toBeGreaterThan(limits.timeMs);
      expect(timeMs).toBeLessThan(700);
      expect(speedup).toBeCloseTo(alone.timeMs / timeMs, 2);
    }
  });

  it('finds that the last round slows min-rtt down at RTT ratio 3, and never the default', async () => {
    const { points } = (await runLab(['last-round'], { seeds: 1 })).scenarios[0];
    const worst = (name: string) =>
      Math.min(...points.map(({ variants }) => variants.find((each) => each.name === name)!.summary.speedup!.median));
    expect(worst('min-rtt')).toBeLessThan(0.9);
    expect(worst('earliest-arrival')).toBeGreaterThan(0.98);
  });

  it('plays events, and counts them in the limit', async () => {
    const events = [
      { at: '0s', link: 1, state: 'down' },
      { at: '0s', link: 0, rate: '1Mbps', queue: '1s' },
    ];
    const { limits, metrics, linkBytes } = await runOnce({ events });
    expect(limits.timeMs).toBeCloseTo(88 + 1e5 / (0.96 * 125), 2);
    expect(metrics.timeMs / limits.timeMs).toBeCloseTo(1.1, 0);
    expect(linkBytes[1]).toBe(0);
  });

  it('lets a flow compete for as long as it is told to', async () => {
    const run = async (flows: Record<string, unknown>[]) =>
      (await runOnce({ links: [LINK], workload: { type: 'file', size: '500kB' }, flows })).metrics;
    const [beside, brief, late] = [
      await run([{ link: 0 }]),
      await run([{ link: 0, until: '200ms' }]),
      await run([{ link: 0, from: '9s' }]),
    ];
    expect(beside.timeMs).toBeGreaterThan(1.3 * late.timeMs);
    expect(beside.competingMbps).toBeGreaterThan(2 * brief.competingMbps);
    expect(late.competingMbps).toBe(0);
  });

  it('keeps a run that the network kills as a result', async () => {
    const run = await runOnce({ links: [LINK], events: [{ at: '100ms', link: 0, loss: '100%' }] });
    expect(run).toMatchObject({ limits: {}, metrics: {}, error: expect.stringMatching(/nothing was heard/) as string });
  });

  it('names a controller that throws, and the seed', async () => {
    const create = () => {
      throw new Error('boom');
    };
    await expect(lab({ name: 'trial' }, { seed: 9, controllers: [{ name: 'mine', create }] })).rejects.toMatchObject({
      code: 'ERR_QUIC_LAB',
      message: 'controller mine threw in trial with seed 9: boom',
    });
  });

  it('stops in mid-run when it is aborted', async () => {
    const controller = new AbortController();
    const workload = ({ sim }: WorkloadContext) => (
      sim.at(5, () => controller.abort(new Error('enough'))),
      sim.sleep(1000)
    );
    await expect(lab({ workload }, { signal: controller.signal })).rejects.toThrow(/^enough$/);
  });

  it('keeps names as text in CSV', async () => {
    const results = await lab({ name: '=1+1', vary: { 'workload.size': { 'a,"b"\n': '1kB' } } });
    const [head, row] = formatCsv(results).split('\r\n');
    expect(head).toMatch(/^scenario,workload.size,variant,scheduler,cc,dialect,seed,timeMs,/);
    expect(row).toMatch(/^'=1\+1,"a,""b""\n",earliest-arrival,earliest-arrival,bbr,ietf,1,\d+/);
  });
});

describe('a workload', () => {
  it('of a page asks for a resource only after the one that names it', async () => {
    const load = (after: string) =>
      runOnce({
        workload: {
          type: 'page',
          resources: [
            { name: 'html', size: 100 },
            { name: 'css', size: 100, count: 2 },
            { size: 100, after },
          ],
        },
      });
    const [flat, deep] = [await load('html'), await load('css')];
    expect([flat.limits.timeMs, deep.limits.timeMs]).toEqual([3 * 44, 4 * 44]);
    expect(Math.abs(deep.metrics.timeMs - flat.metrics.timeMs - 44)).toBeLessThan(5);
  });

  it('with an urgent request has it overtake the bulk', async () => {
    const { metrics } = await runOnce({ workload: { type: 'urgent', bulk: '1MB', at: '300ms' } });
    expect(metrics.urgentMs).toBeGreaterThan(44);
    expect(metrics.urgentMs).toBeLessThan(100);
    expect(metrics.timeMs).toBeGreaterThan(500);
  });

  it('of video stalls for what the link lacks', async () => {
    const play = async (rate: string) =>
      (
        await runOnce({
          links: [{ rate, queue: '500ms' }],
          workload: { type: 'video', rate: '400kbps', duration: '4s' },
        })
      ).metrics;
    expect(await play('1Mbps')).toMatchObject({ stalls: 0, stalledMs: 0 });
    // Each second after the first takes two to arrive.
    const starved = await play('200kbps');
    expect(starved.stalls).toBe(3);
    expect(starved.stalledMs / 3000).toBeCloseTo(1.2, 0);
  });

  it('of video tells the scheduler its buffer', async () => {
    const heard: number[] = [];
    const create = () => ({
      pick: (paths: never[]) => paths[0],
      isUrgent: (bufferMs: number) => heard.push(bufferMs) > 0,
    });
    await lab(
      { workload: { type: 'video', rate: '100kbps', duration: '5s' } },
      { schedulers: [{ name: 'spy', create }] as never },
    );
    expect(heard.some((bufferMs) => bufferMs > 1500 && bufferMs <= 3000)).toBe(true);
  });

  it('of datagrams loses what the link loses, unless they go on every path', async () => {
    const call = async (redundant: boolean) =>
      (
        await runOnce({
          links: [{ rtt: '20ms', down: { loss: '10%' } }, { rtt: '80ms' }],
          workload: { type: 'datagrams', rate: '100kbps', size: 100, duration: '3s', redundant },
        })
      ).metrics;
    const [plain, copied] = [await call(false), await call(true)];
    expect(Math.abs(plain.lostPercent - 10)).toBeLessThan(5);
    expect(plain.medianDelayMs).toBeCloseTo(10, 0);
    expect(copied.lostPercent).toBeLessThan(1.5);
  });

  it("can be an application's own", async () => {
    const workload = async ({ sim, serverOptions, clientOptions }: WorkloadContext) => {
      const server = await listen({ ...serverOptions, alpn: 'echo' });
      server.on('connection', (connection) => connection.on('stream', (stream) => stream.pipe(stream)));
      const stream = await (await connect({ ...clientOptions, alpn: 'echo' })).openStream();
      await text(stream.end('hello'));
      return { echoMs: sim.nowMs };
    };
    const [{ shown, points }] = (await lab({ workload, vary: { 'links.*.rtt': ['20ms', '80ms'] } })).scenarios;
    expect(shown).toEqual(['echoMs']);
    expect(points.map(({ variants }) => Math.round(variants[0].summary.echoMs!.median / 20))).toEqual([2, 8]);
  });
});

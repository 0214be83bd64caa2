import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { findingsOf } from '../../src/cli/view/findings.js';
import { pageOf } from '../../src/cli/view/page.js';
import { readRecording, type Recording } from '../../src/cli/view/recording.js';
import { Plan } from '../../src/sim/lab/plan.js';
import type { RunResult } from '../../src/sim/lab/results.js';
import { defineScenario } from '../../src/sim/lab/scenario.js';
import { runTrial } from '../../src/sim/lab/trial.js';
import { temporaryDirectory } from '../cli/command.js';
import { write } from './support.js';

const events = (...records: object[]) => records.map((record) => `\u001e${JSON.stringify(record)}\n`).join('');
const packet = (name: string, time: number, path: number, number: number, ...frames: object[]) => ({
  ...{ time, name: `quic:packet_${name}`, path_id: path },
  data: { header: { packet_type: '1RTT', packet_number: number }, raw: { length: 1100 }, frames },
});
const kilobyte = (index: number) => ({
  frame_type: 'stream',
  stream_id: 0,
  offset: 1000 * index,
  raw: { length: 1000 },
});

describe('the logs of a download whose first link is cut', () => {
  const folder = temporaryDirectory(afterAll);
  /** The handshake that lost the race has left logs too. */
  const file = (side: string) =>
    readdirSync(folder)
      .filter((name) => name.endsWith(`${side}.sqlog`))
      .map((name) => join(folder, name))
      .sort((a, b) => statSync(b).size - statSync(a).size)[0];
  let run: RunResult;
  let client: Recording;
  let server: Recording;

  beforeAll(async () => {
    const scenario = defineScenario(
      {
        ...{ links: [{ rtt: '20ms' }, { rtt: '50ms' }], workload: { type: 'file', size: '1.5MB' }, baseline: false },
        events: [
          { at: '300ms', link: 0, loss: '100%' },
          { at: '700ms', link: 0, loss: 0 },
        ],
      },
      'cut',
    );
    run = await runTrial({ ...new Plan([scenario], {}).trials[0], qlogDir: folder }, {});
    [client, server] = [await readRecording(file('client')), await readRecording(file('server'))];
  }, 60_000);

  it('show the bytes of each link', () => {
    for (const id of [0, 1]) expect(server.sent.paths.of(id).packets.sum / run.linkBytes[id]).toBeCloseTo(1, 1);
    expect([client.directions, server.directions]).toEqual([[client.received], [server.sent]]);
  });

  it('show the wait that the application had, and the path that caused it', () => {
    const longest = (waits: { fromMs: number; untilMs: number }[]) =>
      waits.toSorted((a, b) => b.untilMs - b.fromMs - (a.untilMs - a.fromMs))[0];
    const { fromMs, untilMs } = longest(client.received.delivery.waits(client.endMs));
    expect(untilMs - fromMs).toBeCloseTo(run.metrics.longestWaitMs, 1);
    expect(longest(server.sent.delivery.waits(server.endMs))).toMatchObject({ path: 0, forGap: true });
  });

  it('show the silence, the losses and the reinjections', () => {
    expect(server.paths[0].states(server.endMs).map(({ state }) => state)).toEqual(['active', 'silent', 'active']);
    expect(server.sent.paths.of(0).losses.sum).toBeGreaterThan(10);
    expect(server.sent.paths.of(1).copies.sum).toBeGreaterThan(10_000);
    expect(findingsOf(server)).toContainEqual(expect.stringMatching(/^Path 0 was silent/));
  });

  it('show what they have when they are cut off in mid-record', async () => {
    const text = readFileSync(file('client'), 'utf8');
    const cut = await readRecording(write('cut.sqlog', text.slice(0, text.indexOf('"name"', text.length / 2))));
    expect(cut.received.delivery.bytes / 1.5e6).toBeCloseTo(0.5, 0);
    expect(findingsOf(cut).at(-1)).toMatch(/cut off in mid-record/);
  });
});

describe('a log', () => {
  it('tells a reinjection from a retransmission', async () => {
    const { sent } = await readRecording(
      write(
        'a.sqlog',
        events(
          ...[packet('sent', 0, 0, 0, kilobyte(0)), packet('sent', 1, 0, 1, kilobyte(1)), packet('lost', 50, 0, 0)],
          ...[packet('sent', 51, 1, 0, kilobyte(0)), packet('sent', 52, 1, 1, kilobyte(1))],
        ),
      ),
    );
    expect([sent.paths.of(0).losses.sum, sent.paths.of(1).copies.sum]).toEqual([1, 1000]);
  });

  it('tells a lost packet from a late one, also in UTF-16', async () => {
    const text = events(...[0, 2, 1, 5].map((number, time) => packet('received', time, 0, number, kilobyte(number))));
    const { received } = await readRecording(write('a.sqlog', Buffer.from(`\ufeff${text}`, 'utf16le')));
    expect([received.paths.of(0).losses.sum, received.delivery.bytes]).toEqual([2, 3000]);
  });

  it('with values of the wrong kind makes a page all the same', async () => {
    const junk = [
      null,
      -1,
      1e300,
      'x',
      [],
      [[{}]],
      { frames: [null, { frame_type: 'ack', acked_ranges: [1, [9, 2]] }] },
    ];
    const names = ['packet_sent', 'packet_received', 'packet_lost', 'packets_acked', 'metrics_updated', 'path_updated'];
    const records = names.flatMap((name) => junk.map((each) => ({ time: 1, name, path_id: each, data: each })));
    const recording = await readRecording(write('a.sqlog', `\u001e{"broken\n${events(...records)}`));
    const page = JSON.stringify(pageOf('a.sqlog', recording, findingsOf(recording)));
    expect(page).toContain('passed over: 1.');
    expect(page).not.toMatch(/NaN|undefined|Infinity/);
  });

  it.each(['', 'hello', '{"traces": []}'])('of %j is refused', async (content) => {
    await expect(readRecording(write('a.sqlog', content))).rejects.toThrow(/a.sqlog holds no qlog events/);
  });
});

import { expect, it } from 'vitest';
import type { ConnectOptions, SchedulerStream, Stream, StreamPriority } from '../../src/index.js';
import { withPair, writePattern, type Pair } from '../support/pair.js';

/** Starts endless streams. `shares` gives what each gets of the next second. */
function withStreams(
  priorities: (StreamPriority | undefined)[],
  test: (shares: () => Promise<number[]>, streams: Stream[]) => Promise<void>,
  client: Partial<ConnectOptions> = {},
) {
  return withPair({ links: [{ rateMbps: 10, rttMs: 20 }], client }, async ({ sim, client: sender, server }: Pair) => {
    const bytes = priorities.map(() => 0);
    server.on('stream', (stream) => stream.on('data', (chunk: Buffer) => (bytes[stream.id >> 2] += chunk.length)));
    const streams = await Promise.all(
      priorities.map((priority) => sender.openStream({ unidirectional: true, priority })),
    );
    for (const stream of streams) writePattern(stream, Infinity);
    await test(async () => {
      await sim.sleep(400);
      bytes.fill(0);
      await sim.sleep(1000);
      const total = bytes.reduce((sum, each) => sum + each);
      return bytes.map((each) => Math.round((10 * each) / total) / 10);
    }, streams);
  });
}

it('a stream that was given a priority, even the lowest, goes before the rest', () =>
  withStreams([undefined, { urgency: 7 }], async (shares) => expect(await shares()).toEqual([0, 1])));

it('streams of one urgency share by weight', () =>
  withStreams([{ weight: 10 }, { weight: 30 }, { weight: 60 }], async (shares) =>
    expect(await shares()).toEqual([0.1, 0.3, 0.6]),
  ));

it('streams that are not incremental go in order of ID', () =>
  withStreams([{ incremental: false }, { incremental: false }], async (shares) =>
    expect(await shares()).toEqual([1, 0]),
  ));

it('a priority can change while the stream runs', () =>
  withStreams([{ urgency: 1 }, { urgency: 2 }], async (shares, streams) => {
    expect(await shares()).toEqual([1, 0]);
    streams[1].setPriority({ urgency: 0 });
    expect(await shares()).toEqual([0, 1]);
  }));

it('the stream scheduler can be replaced', () => {
  const streamScheduler = () => {
    const ready = new Set<SchedulerStream>();
    return {
      add: (stream: SchedulerStream) => void ready.add(stream),
      remove: (stream: SchedulerStream) => void ready.delete(stream),
      peek: (place: number) => [...ready].sort((a, b) => b.id - a.id).at(place),
    };
  };
  return withStreams([{ urgency: 0 }, undefined], async (shares) => expect(await shares()).toEqual([0, 1]), {
    streamScheduler,
  });
});

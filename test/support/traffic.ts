import { once } from 'node:events';
import type { Connection, Stream } from '../../src/index.js';
import type { Simulation } from '../../src/sim/index.js';
import { writePattern, type Pair } from './pair.js';

/** The share of a link's rate that is stream data, in full packets. */
export const PAYLOAD_SHARE = 0.96;

/** Starts a transfer without end, and returns a function that gives the bytes read so far. */
export async function startFlow(from: Connection, to: Connection): Promise<() => number> {
  const accepted = once(to, 'stream') as Promise<[Stream]>;
  writePattern(await from.openStream({ unidirectional: true }), Infinity);
  const [stream] = await accepted;
  let bytes = 0;
  stream.on('data', (chunk: Buffer) => (bytes += chunk.length));
  return () => bytes;
}

/** The rate of each flow over the coming time. */
export async function measureMbps(sim: Simulation, flows: (() => number)[], durationMs: number): Promise<number[]> {
  const before = flows.map((flow) => flow());
  await sim.sleep(durationMs);
  return flows.map((flow, index) => (8 * (flow() - before[index])) / durationMs / 1000);
}

/** Writes at a steady rate for a time, and resolves when all has arrived. */
export async function sendAtRate({ sim, client, server }: Pair, mbps: number, durationMs: number): Promise<void> {
  const arrived = new Promise((resolve) => server.once('stream', (incoming) => incoming.resume().on('end', resolve)));
  const stream = await client.openStream({ unidirectional: true });
  for (let timeMs = 0; timeMs < durationMs; timeMs += 20) {
    stream.write(Buffer.alloc((mbps * 1000 * 20) / 8));
    await sim.sleep(20);
  }
  stream.end();
  await arrived;
}

/** Stream data sent more than once, as a share of `size`. */
export function resentShare(sender: Connection, size: number): number {
  return sender.stats().paths.reduce((sum, path) => sum + path.bytesResent, 0) / size;
}

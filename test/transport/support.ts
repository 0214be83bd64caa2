import { buffer } from 'node:stream/consumers';
import type { Connection, Stream } from '../../src/index.js';
import type { Simulation } from '../../src/sim/index.js';
import type { Pair } from '../support/pair.js';

/** Slow enough that a transfer of a few virtual seconds takes little real time. */
export const SLOW_A = { rateMbps: 5, rttMs: 20 };
export const SLOW_B = { rateMbps: 2, rttMs: 60 };

/** The tests that do not depend on multipath run with it and without. */
export const DIALECTS = [
  ['with multipath', 'ietf'],
  ['without multipath', null],
] as const;

/** Waits in virtual time, and returns how long. */
export async function until(sim: Simulation, condition: () => unknown, limitMs = 20_000): Promise<number> {
  const startMs = sim.nowMs;
  while (!condition()) {
    if (sim.nowMs - startMs > limitMs) throw new Error(`still false after ${limitMs} ms: ${String(condition)}`);
    await sim.sleep(10);
  }
  return sim.nowMs - startMs;
}

export function echo(connection: Connection): void {
  connection.on('stream', (stream) => stream.pipe(stream));
}

export async function request(connection: Connection, data: string | Buffer = 'ping'): Promise<Buffer> {
  return buffer((await connection.openStream()).end(data));
}

/** Both ends of a new stream, after its first byte has been read. */
export async function openBoth({ client, server }: Pair): Promise<[near: Stream, far: Stream]> {
  const near = await client.openStream();
  near.write('.');
  const far = await new Promise<Stream>((resolve) => server.once('stream', resolve));
  far.read(1);
  return [near, far];
}

/** The arguments of the next such event. Unlike `once`, it does not fail on an `error` event. */
export function next(emitter: NodeJS.EventEmitter, event: string): Promise<unknown[]> {
  return new Promise((resolve) => emitter.once(event, (...args: unknown[]) => resolve(args)));
}

export function activeInterfaces({ paths }: Connection): (string | undefined)[] {
  return paths.flatMap((path) => (path.state === 'active' ? [path.interface] : [])).sort();
}

/** Collects the destination connection IDs of short-header packets in one direction. */
export function watchIds(sim: Simulation, wanted: 'up' | 'down'): Set<string> {
  const ids = new Set<string>();
  sim.tap = ({ data }, direction) => {
    if (direction === wanted && !(data[0] & 0x80)) ids.add(data.toString('hex', 1, 9));
    return true;
  };
  return ids;
}

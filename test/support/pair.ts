import { once } from 'node:events';
import {
  connect,
  listen,
  type Connection,
  type ConnectOptions,
  type ListenOptions,
  type Server,
  type Stream,
  type TransportOptions,
} from '../../src/index.js';
import { Simulation, type AccessLinkSettings } from '../../src/sim/index.js';

/** A fast, near link that carries the handshake, and a slower one further away. */
export const A: AccessLinkSettings = { rateMbps: 50, rttMs: 20 };
export const B: AccessLinkSettings = { rateMbps: 20, rttMs: 60 };

export const DIALECT_NAMES = ['ietf', 'liu-03', 'deconinck-07'] as const;

export interface PairOptions {
  seed?: number;
  links?: AccessLinkSettings[];
  both?: TransportOptions;
  server?: Partial<ListenOptions>;
  client?: Partial<ConnectOptions>;
  /** Runs before the first packet. */
  prepare?: (sim: Simulation) => void;
}

export interface Pair {
  sim: Simulation;
  listener: Server;
  client: Connection;
  /** The server's end of the connection. */
  server: Connection;
}

/** Runs a test on a connected client and server in virtual time. */
export function withPair<T>(options: PairOptions, test: (pair: Pair) => Promise<T>): Promise<T> {
  const sim = new Simulation({ seed: options.seed, links: options.links ?? [A, B] });
  return sim.run(async () => {
    options.prepare?.(sim);
    const listener = await listen({ ...sim.serverOptions, alpn: 'test', ...options.both, ...options.server });
    const accepted = once(listener, 'connection') as Promise<[Connection]>;
    const client = await connect({ ...sim.clientOptions, alpn: 'test', ...options.both, ...options.client });
    const [server] = await accepted;
    return test({ sim, listener, client, server });
  });
}

/** Its length is a prime, so data that lands at a wrong offset does not match by chance. */
const PERIOD = 65_521;
const PATTERN = Buffer.from(Array.from({ length: 2 * PERIOD }, (_, at) => Math.imul(at % PERIOD, 0x9e3779b1) >>> 24));

/** Writes `size` bytes of the test pattern with back-pressure, and ends the stream. */
export function writePattern(stream: Stream, size: number): void {
  let offset = 0;
  const pump = () => {
    while (offset < size) {
      const chunk = PATTERN.subarray(0, Math.min(PERIOD, size - offset));
      offset += chunk.length;
      if (!stream.write(chunk) && offset < size) return void stream.once('drain', pump);
    }
    stream.end();
  };
  pump();
}

export interface Delivery {
  bytes: number;
  /** The virtual time of the last byte, and the longest wait between two. */
  endMs: number;
  stallMs: number;
  /** The rate at which the reader got data between two virtual times. */
  mbpsBetween(fromMs: number, toMs: number): number;
}

/** Reads a stream to its end, and fails if it is not the test pattern. */
export function readPattern(sim: Simulation, stream: Stream): Promise<Delivery> {
  const reads: [timeMs: number, bytes: number][] = [];
  let bytes = 0;
  let stallMs = 0;
  return new Promise((resolve, reject) => {
    stream.on('data', (chunk: Buffer) => {
      for (let at = 0; at < chunk.length; at += PERIOD) {
        const part = chunk.subarray(at, at + PERIOD);
        const start = (bytes + at) % PERIOD;
        if (PATTERN.compare(part, 0, part.length, start, start + part.length) !== 0)
          reject(new Error(`wrong data near ${bytes + at}`));
      }
      bytes += chunk.length;
      stallMs = Math.max(stallMs, sim.nowMs - (reads.at(-1)?.[0] ?? sim.nowMs));
      reads.push([sim.nowMs, chunk.length]);
    });
    const mbpsBetween = (fromMs: number, toMs: number) =>
      (8 * reads.reduce((sum, [timeMs, length]) => sum + (timeMs > fromMs && timeMs <= toMs ? length : 0), 0)) /
      (toMs - fromMs) /
      1000;
    stream
      .on('error', reject)
      .on('end', () => resolve({ bytes, endMs: reads.at(-1)?.[0] ?? sim.nowMs, stallMs, mbpsBetween }));
  });
}

/** Sends `size` bytes on a new stream, and fails unless exactly those arrive. */
export async function transfer(sim: Simulation, from: Connection, to: Connection, size: number): Promise<Delivery> {
  const accepted = once(to, 'stream') as Promise<[Stream]>;
  writePattern(await from.openStream({ unidirectional: true }), size);
  const delivery = await readPattern(sim, (await accepted)[0]);
  if (delivery.bytes !== size) throw new Error(`${delivery.bytes} of ${size} bytes arrived`);
  return delivery;
}

export const download = ({ sim, server, client }: Pair, size: number) => transfer(sim, server, client, size);
export const upload = ({ sim, server, client }: Pair, size: number) => transfer(sim, client, server, size);

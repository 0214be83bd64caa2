import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { Writer } from '../../src/core/wire/writer.js';
import { encodeFrame, FrameType } from '../../src/http3/frames.js';
import * as http3 from '../../src/http3/index.js';
import { QpackEncoder } from '../../src/http3/qpack/encoder.js';
import { connect, listen, type Connection, type QuicError, type Stream } from '../../src/index.js';
import { Simulation } from '../../src/sim/index.js';

export const TWO_LINKS = [
  { rateMbps: 50, rttMs: 20 },
  { rateMbps: 20, rttMs: 60 },
];

export interface Scene {
  sim: Simulation;
  server: http3.Server;
  agent: http3.Agent;
  /** The agent's session with the server. */
  session: () => Promise<http3.ClientSession>;
  fetch: (path: string, options?: RequestInit) => Promise<Response>;
  /** A QUIC connection to the server on which the test speaks for itself. */
  raw: () => Promise<Connection>;
}

interface Setup {
  listener?: http3.RequestListener;
  server?: Partial<http3.ServerOptions>;
  agent?: http3.AgentOptions;
  links?: ConstructorParameters<typeof Simulation>[0]['links'];
}

/** Runs a server and a client in virtual time. */
export async function simulate(setup: Setup | http3.RequestListener, body: (scene: Scene) => Promise<void>) {
  const { listener, links = [TWO_LINKS[0]], ...options } = typeof setup === 'function' ? { listener: setup } : setup;
  const sim = new Simulation({ seed: 1, links });
  await sim.run(async () => {
    const server = http3.createServer({ ...sim.serverOptions, ...options.server }, listener);
    const agent = new http3.Agent({ ...sim.clientOptions, ...options.agent });
    await server.listen();
    try {
      await body({
        sim,
        server,
        agent,
        session: () => agent.session(sim.url),
        fetch: (path, init) => http3.fetch(new URL(path, sim.url), { ...init, agent }),
        raw: () => connect({ ...sim.clientOptions, alpn: 'h3' }),
      });
    } finally {
      agent.destroy();
      await server.destroy();
    }
  });
}

/** Runs a client against a server that the test plays, at the level of QUIC. */
export async function simulateRawServer(
  body: (session: http3.ClientSession, peer: Connection, sim: Simulation) => Promise<void>,
) {
  const sim = new Simulation({ seed: 1, links: [TWO_LINKS[0]] });
  await sim.run(async () => {
    const server = await listen({ ...sim.serverOptions, alpn: 'h3' });
    const accepted = new Promise<Connection>((resolve) => server.once('connection', resolve));
    const session = await http3.connect(sim.clientOptions);
    try {
      await body(session, await accepted, sim);
    } finally {
      session.destroy();
      await server.destroy();
    }
  });
}

export const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');

export const GET = [':method', 'GET', ':scheme', 'https', ':authority', 'example.test', ':path', '/'];
export const POST = GET.with(1, 'POST');

/** A HEADERS frame of unchecked lines that needs no dynamic table. */
export function headersFrame(...fields: string[]): Buffer {
  const encoder = new QpackEncoder({ reserve: () => new Writer(Buffer.alloc(0)) });
  return encodeFrame(FrameType.HEADERS, encoder.encode(0, fields));
}

export const dataFrame = (text: string) => encodeFrame(FrameType.DATA, Buffer.from(text));

export async function openWith(connection: Connection, bytes: Buffer, unidirectional = false): Promise<Stream> {
  const stream = await connection.openStream({ unidirectional });
  stream.write(bytes);
  return stream;
}

/** Sends a whole request, and gives the bytes of the response or the code with which it was reset. */
export async function rawRequest(connection: Connection, ...frames: Buffer[]) {
  const stream = await openWith(connection, Buffer.concat(frames));
  stream.on('stopSending', () => undefined).end();
  return buffer(stream).catch((error: QuicError) => error.errorCode);
}

export function closeCode(connection: Connection) {
  return new Promise((resolve) => connection.once('close', (error) => resolve(error?.errorCode)));
}

export async function nextEvent<T>(emitter: NodeJS.EventEmitter, event: string): Promise<T> {
  return (await once(emitter, event))[0] as T;
}

/** Bytes in which a piece that is lost, repeated or moved shows. */
export function pattern(lengthBytes: number): Buffer {
  return Buffer.alloc(lengthBytes, Buffer.from(Array.from({ length: 251 }, (_, at) => at)));
}

import { text } from 'node:stream/consumers';
import type * as http3 from '../../src/http3/index.js';
import { Simulation, type AccessLinkSettings } from '../../src/sim/index.js';
import {
  createServer,
  WebTransport,
  type ServerOptions,
  type WebTransportOptions,
  type WebTransportSession,
} from '../../src/webtransport/index.js';
import { A } from '../support/pair.js';

export interface Setup {
  links?: AccessLinkSettings[];
  server?: Partial<ServerOptions>;
  listener?: http3.RequestListener;
}

export interface Scene {
  sim: Simulation;
  server: http3.Server;
  /** Those that the server has accepted. */
  sessions: WebTransportSession[];
  dial: (options?: WebTransportOptions, path?: string) => WebTransport;
  /** A ready session: the client's end and the server's. */
  open: (options?: WebTransportOptions) => Promise<[WebTransport, WebTransportSession]>;
}

/** Runs a server, which by default accepts every session, in virtual time. */
export function simulate({ links = [A], listener, ...setup }: Setup, body: (scene: Scene) => Promise<void>) {
  const sim = new Simulation({ links, limitMs: 120_000 });
  return sim.run(async () => {
    const sessions: WebTransportSession[] = [];
    const onSession: ServerOptions['onSession'] = (request) => sessions.push(request.accept());
    const server = createServer({ ...sim.serverOptions, onSession, ...setup.server }, listener);
    await server.listen();
    const dial: Scene['dial'] = (options, path = '/') =>
      new WebTransport(sim.url + path, { ...sim.clientOptions, ...options });
    const open: Scene['open'] = async (options) => {
      const client = dial(options);
      await client.ready;
      return [client, sessions.at(-1)!];
    };
    await body({ sim, server, sessions, dial, open }).finally(() => server.destroy());
  });
}

export async function next<T>(readable: ReadableStream<T>): Promise<T> {
  const reader = readable.getReader();
  const { value } = await reader.read();
  reader.releaseLock();
  return value!;
}

export async function send(writable: WritableStream<Uint8Array>, data: string | Uint8Array) {
  const writer = writable.getWriter();
  await writer.write(Buffer.from(data));
  await writer.close();
}

export async function roundTrip(session: WebTransportSession, message: string) {
  const { readable, writable } = await session.createBidirectionalStream();
  return (await Promise.all([text(readable), send(writable, message)]))[0];
}

/** Sends back every stream and datagram, until the session ends. */
export function echo(session: WebTransportSession) {
  const ignore = () => undefined;
  const each = <T>(readable: ReadableStream<T>, handle: (item: T) => Promise<void>) =>
    void readable.pipeTo(new WritableStream({ write: (item) => void handle(item).catch(ignore) })).catch(ignore);
  each(session.incomingBidirectionalStreams, ({ readable, writable }) => readable.pipeTo(writable));
  each(session.incomingUnidirectionalStreams, async (readable) =>
    readable.pipeTo(await session.createUnidirectionalStream()),
  );
  session.datagrams.readable.pipeTo(session.datagrams.writable).catch(ignore);
}

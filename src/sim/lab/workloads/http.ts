import type { Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { connect, createServer, type ClientSession, type Priority } from '../../../http3/index.js';
import type { Connection } from '../../../index.js';
import type { TrialContext } from './workload.js';

const CHUNK = Buffer.alloc(256 * 1024);

/** Writes as a file server does: each piece when the transport has taken the one before. */
export function writeZeros(target: Writable, bytes: number): void {
  if (bytes <= CHUNK.length) target.end(CHUNK.subarray(0, bytes));
  else
    target.write(CHUNK, (error) => {
      if (!error) writeZeros(target, bytes - CHUNK.length);
    });
}

export class HttpClient {
  constructor(private readonly session: ClientSession) {}

  get connection(): Connection {
    return this.session.connection;
  }

  /** Resolves with the last byte. */
  async get(bytes: number, { priority, onData }: { priority?: Priority; onData?: () => void } = {}): Promise<void> {
    const stream = this.session.request({ path: `/${bytes}`, priority });
    if (onData) stream.on('data', onData);
    await Promise.all([stream.response, finished(stream.resume())]);
  }
}

/** Connects to an HTTP/3 server that answers `/N` with N bytes. */
export async function withHttp<T>(context: TrialContext, use: (client: HttpClient) => Promise<T>): Promise<T> {
  const server = createServer(
    { ...context.serverOptions, idleSessionTimeoutMs: Infinity },
    ({ url = '' }, response) => {
      const bytes = Number(url.slice(1));
      // The real date would make the size of the headers differ between runs.
      response.sendDate = false;
      writeZeros(response.setHeader('content-length', bytes), bytes);
    },
  );
  server.on('session', ({ connection }) => context.watch(connection));
  await server.listen();
  let session: ClientSession | undefined;
  try {
    session = await connect(context.clientOptions);
    return await use(new HttpClient(session));
  } finally {
    session?.destroy();
    await server.destroy();
  }
}

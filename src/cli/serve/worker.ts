/** A worker's side of `--workers`. It serves on a socket that it has inherited, and does as the first process says. */
import { once } from 'node:events';
import { describeError } from '../errors.js';
import type { Listening, ServerOptions } from './deployment.js';

/** `node:cluster` cannot tell our workers from those of a process manager. */
export const WORKER_VARIABLE = 'MPQUIC_WORKER';

/** After `started`, a worker gets its `ServerOptions`, and then orders. */
export type Report = 'started' | 'listening' | { failure: string };
export type Order = 'close' | 'destroy';

export const isWorker: boolean = process.env[WORKER_VARIABLE] !== undefined && process.send !== undefined;

// A worker lives as long as its sockets, and so ends if the command fails before it has any.
if (isWorker) process.channel?.unref();

function report(message: Report): void {
  process.send?.(message);
}

export async function runWorker(listen: (options: ServerOptions) => Promise<Listening>): Promise<void> {
  process.channel?.ref();
  report('started');
  const [options] = (await once(process, 'message')) as [ServerOptions];
  let server: Listening;
  try {
    server = await listen(options);
  } catch (error) {
    // The first process says it once for all, and ends this one.
    report({ failure: describeError(error) });
    return;
  }
  const cutOff = new AbortController();
  await new Promise<void>((resolve) => {
    // A terminal and systemd signal every process, so only the first one can tell a second signal from the first.
    process.on('SIGINT', resolve).on('SIGTERM', resolve);
    process.on('message', (order: Order) => {
      if (order === 'destroy') cutOff.abort();
      resolve();
    });
    report('listening');
  });
  await server.close({ signal: cutOff.signal });
  process.channel?.unref();
}

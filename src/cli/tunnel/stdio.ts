import { closeSync, fstatSync, openSync } from 'node:fs';
import { devNull } from 'node:os';
import { finished } from 'node:stream/promises';
import type { Target, Tunnel } from '../../tunnel/index.js';
import { formatTarget } from '../../tunnel/target.js';
import { errorCode, failure } from '../errors.js';

/** Joins standard input and output to one flow, and resolves when both directions have ended and been delivered. */
export async function carryStdio(tunnel: Tunnel, target: Target, signal: AbortSignal): Promise<void> {
  const { stdin, stdout } = process;
  const stream = await tunnel.connect({ ...target, signal });
  const fail = (error: Error): void => void stream.destroy(error);
  stdin.on('error', fail).pipe(stream).pipe(stdout.on('error', fail));
  stream.once('end', () => {
    stdout.write('', closeOutput);
    // Nobody types at a connection that has ended.
    if (stdin.isTTY) stream.end();
  });
  try {
    await finished(stream, { signal });
    await tunnel.close({ signal });
  } catch (error) {
    // As when ssh has logged out.
    if (errorCode(error) !== 'EPIPE') throw failure(`the flow to ${formatTarget(target)} was cut off`, error);
  } finally {
    stdin.destroy();
  }
}

/** Node never closes standard output, but its reader must see the end while the other direction goes on. */
function closeOutput(): void {
  const stats = fstatSync(1);
  if (stats.isSocket()) process.stdout.end();
  if (!stats.isFIFO()) return;
  closeSync(1);
  // Takes the free descriptor, so that no socket does.
  openSync(devNull, 'w');
}

import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { describe, expect, it } from 'vitest';

/** Fails if the program complains, or has to be ended. */
async function run(file: string, ...args: string[]): Promise<string> {
  const path = fileURLToPath(new URL(file, import.meta.url));
  const { stdout, stderr } = await promisify(execFile)(process.execPath, ['--expose-gc', path, ...args], {
    timeout: 25_000,
  });
  expect(stderr).toBe('');
  return stdout;
}

const program = async (name: string): Promise<unknown> => JSON.parse(await run('programs.js', name));

describe('a process on real sockets', () => {
  it('is not held by a server and an open connection that are unreferenced', async () => {
    expect(await program('unref')).toBe(false);
  });

  it('that survives its own listeners throwing finds the connection intact', async () => {
    expect(await program('throwingListeners')).toEqual([
      'works',
      'close',
      'connection',
      'data',
      'datagram',
      'error',
      'stream',
    ]);
  });

  it('closing at a random moment while datagrams arrive on both paths: no uncaught error, and it exits by itself', async () => {
    expect(await program('closeAtRandom')).toBe(16);
  });

  it('100,000 streams ended by FIN, reset and cancel in turn: memory grows under 5 MB after the first 10,000', async () => {
    expect(await program('manyStreams')).toBeLessThan(5_000_000);
  });
});

describe('the examples', () => {
  it.each([
    ['echo', /^hello\n$/],
    ['paths', /path 1 from 127\.0\.0\.2:\d+ is active[^]*answered without path 0/],
    ['datagrams', /echoed: tick/],
    ['simulation', /3000000 bytes in [\d.]+ s[^]*link1/],
  ])('%s', async (name, output) => {
    expect(await run(`../../examples/${name}.js`)).toMatch(output);
  });
});

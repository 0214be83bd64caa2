import { closeSync, openSync } from 'node:fs';
import { expect, it } from 'vitest';
import { FileReader } from '../../src/cli/serve/file-reader.js';

it('reads in place while that is quick, and in the background for ten seconds after a slow read', async () => {
  const fd = openSync('package.json', 'r');
  let [nowMs, readMs, calls] = [0, 0.1, 0];
  const reader = new FileReader(() => (calls++, (nowMs += readMs)));
  /** Only a read in place is timed. */
  const readsInPlace = async () => {
    const buffer = Buffer.alloc(1);
    calls = 0;
    expect([await reader.read(fd, buffer, 1, 0), String(buffer)]).toEqual([1, '{']);
    return calls === 2;
  };
  expect(await readsInPlace()).toBe(true);
  readMs = 20;
  expect([await readsInPlace(), await readsInPlace()]).toEqual([true, false]);
  nowMs += 10_000;
  expect(await readsInPlace()).toBe(true);
  closeSync(fd);
});

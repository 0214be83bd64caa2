// `mpquic lab` as whole processes, with the user's own files.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { expectFailure, launch, mpquic } from '../cli/command.js';
import { write } from '../lab/support.js';

const SMALL = 'version: 1\nlinks: [{}, {}]\nworkload: { type: file, size: 50kB }\nbaseline: false';

test('a seed fixes the results of a scheduler that has state, draws lots and prints', async () => {
  const cwd = dirname(write('small.yaml', SMALL));
  const source =
    'let n = 0; console.log("hello"); export default { pick: (p) => p[Math.random() < 1 / ++n ? 0 : p.length - 1] };';
  write('lots.mjs', source, cwd);
  const rows = async (...args: string[]) =>
    (await mpquic(['lab', 'small.yaml', '--scheduler', 'lots.mjs', '--csv', ...args], { cwd })).stdout.split('\r\n');
  const [all, last] = await Promise.all([rows('--seeds', '4'), rows('--seed', '4', '--seeds', '1')]);
  expect([last[0].split(',')[0], last[2]]).toEqual(['scenario', expect.stringMatching(/^small,lots.mjs,.*,4,\d/)]);
  expect(all.at(-2)).toBe(last[2]);
});

test('a scheduler that throws is named, with its line and a command that repeats it', async () => {
  const cwd = dirname(write('small.yaml', SMALL));
  const source =
    'const isDoomed = Math.random() < 0.3;\nexport default { pick(p) {\nif (isDoomed) throw new Error("boom"); return p[0]; } };';
  write('bad.mjs', source, cwd);
  const first = await mpquic(['lab', 'small.yaml', '--scheduler', 'bad.mjs', '--seeds', '12', '--report', 'a.html'], {
    cwd,
  });
  expectFailure(
    first,
    /scheduler bad.mjs threw in small with seed \d+: boom \(bad.mjs:3\); repeat it with: mpquic lab /,
  );
  const again = await mpquic(/with: mpquic (.*)/.exec(first.stderr)![1].split(' '), { cwd });
  expect([again.stderr, existsSync(join(cwd, 'a.html'))]).toEqual([first.stderr, false]);
});

test('a report never replaces an input', async () => {
  const file = write('small.yaml', SMALL);
  expectFailure(await mpquic(['lab', file, '--report', file]), /is an input/, 2);
  expect(readFileSync(file, 'utf8')).toBe(SMALL);
});

test("the example of an application's own workload runs", async () => {
  const { stdout } = await launch(process.execPath, ['examples/lab/application.js']).outcome;
  expect(stdout).toMatch(/^0% loss, one path: 2\d\d.* ms\n(.* ms\n){3}$/);
});

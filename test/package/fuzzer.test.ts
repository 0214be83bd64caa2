import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { launch } from '../cli/command.js';

const FUZZER = fileURLToPath(new URL('../../fuzz/run.js', import.meta.url));
const fuzz = (...args: string[]) => launch(process.execPath, [FUZZER, ...args], { timeout: 120_000 }).outcome;

// The targets reach into dist/ without types, so nothing else notices when the code moves away from under them.
test('each target of the fuzzer still runs', async () => {
  const known = (await fuzz('?')).stderr.replace('the targets are', '').match(/\w+/g) ?? [];
  const targets = known.filter((name) => name !== 'addon');
  expect(targets).toContain('connection');
  const { status, stdout, stderr } = await fuzz('--seconds', '0.1', '--seed', '1', ...targets);
  expect(status, stderr).toBe(0);
  for (const name of targets) expect(stdout).toContain(`${name}: `);
});

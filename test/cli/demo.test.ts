import { expect, test } from 'vitest';
import { expectSuccess, mpquic } from './command.js';

test('the demo downloads three times, and is plain in a pipe', async () => {
  const outcome = await mpquic(['demo']);
  expectSuccess(outcome);
  const { stdout } = outcome;
  expect(stdout).not.toContain('\x1b');
  expect(stdout.match(/link \w(?= carried \d\.\d MB)/g)).toEqual(['link A', 'link A', 'link B', 'link A', 'link B']);
  expect(stdout).toMatch(/intact.*\n {2}One link +[\d.]+ s\n {2}Two links +[\d.]+ s.*\n.*cut midway +[\d.]+ s/);
});

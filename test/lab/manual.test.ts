import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import type { LabResults } from '../../src/sim/index.js';
import { mpquic, temporaryDirectory } from '../cli/command.js';
import { write } from './support.js';

test("the manual's example runs as it stands there, and beats min-rtt on small files", async () => {
  const manual = readFileSync('docs/lab.md', 'utf8');
  const cwd = temporaryDirectory();
  for (const name of ['patient.ts', 'near-and-far.yaml']) {
    const source = readFileSync(`examples/lab/${name}`, 'utf8');
    expect(manual).toContain(source);
    write(name, source, cwd);
  }
  const args = /^mpquic (lab near-and-far.*)$/m.exec(manual)![1].split(' ');
  const { status, stdout } = await mpquic([...args, '--seeds', '1', '--json'], { cwd });
  expect(status).toBe(0);
  const { variants } = (JSON.parse(stdout) as LabResults).scenarios[0].points[1];
  const times = Object.fromEntries(variants.map(({ name, summary }) => [name, summary.timeMs!.median]));
  expect(Object.keys(times)).toEqual(['one path', 'earliest-arrival', 'min-rtt', './patient.ts']);
  expect(times['./patient.ts']).toBeLessThan(0.8 * times['min-rtt']);
  expect(readFileSync(join(cwd, args.at(-1)!), 'utf8')).toContain('"name":"./patient.ts"');
});

// The exports and the flags are a promise. After a change that keeps it, renew the reports with `npm run surface`.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import type { Command } from '../../src/cli/command.js';
import { mpquic } from '../cli/command.js';
import { publicDeclarations } from './declarations.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const MANIFEST = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')) as { exports: Record<string, string> };
const ENTRY_POINTS = Object.fromEntries(
  Object.entries(MANIFEST.exports)
    .filter(([, file]) => file.endsWith('.js'))
    .map(([path, file]) => [`mpquic${path.slice(1)}`, join(ROOT, file.replace(/js$/, 'd.ts'))]),
);
const declarations = publicDeclarations(join(ROOT, 'dist'), ENTRY_POINTS);

test('the public types are those of the report', async () => {
  const sections = [...Object.keys(ENTRY_POINTS), undefined].map((entryPoint) => {
    const texts = declarations
      .filter((each) => each.entryPoint === entryPoint)
      .map(({ text, isValue }) =>
        entryPoint && !isValue && /^(abstract )?class/.test(text) ? `type-only ${text}` : text,
      );
    return [`=== ${entryPoint ?? 'Not exported, but part of the above'}`, ...texts].join('\n\n');
  });
  await expect(`${sections.join('\n\n')}\n`).toMatchFileSnapshot('surface/types.txt');
});

test('every interface and class in a public signature is exported', () => {
  expect(declarations.filter((each) => each.needsName && !each.entryPoint).map(({ name }) => name)).toEqual([]);
});

test('the commands and their flags are those of the report', async () => {
  const lines = [];
  for (const [, name] of (await mpquic(['--help'])).stdout.matchAll(/^ {2}(\w+) /gm)) {
    const { command } = (await import(`../../src/cli/${name}.ts`)) as { command: Command };
    lines.push(['mpquic', name, ...command.operands].join(' '));
    for (const [flag, { short, value, repeats }] of Object.entries(command.flags).sort(([a], [b]) => (a < b ? -1 : 1)))
      lines.push(`  --${flag}${short ? `, -${short}` : ''}${value ? ` ${value}` : ''}${repeats ? ' (repeats)' : ''}`);
  }
  await expect(`${lines.join('\n')}\n`).toMatchFileSnapshot('surface/flags.txt');
});

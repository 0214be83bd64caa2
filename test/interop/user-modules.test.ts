import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { loadController } from '../../src/cli/user-modules.js';
import { expectFailure, mpquic, serve, temporaryDirectory } from '../cli/command.js';

test('serve takes a scheduler and a controller in TypeScript, whatever the package around them says', async () => {
  const directory = temporaryDirectory();
  const write = (name: string, text: string) => writeFileSync(join(directory, name), text);
  write('package.json', '{ "type": "commonjs" }');
  write('word.ts', "export enum Word { Picked = 'picked' }");
  write(
    'mine.ts',
    `\ufeffimport { Scheduler } from 'mpquic';\r\nimport { Word } from './word.js';
     export default { pick: (paths) => (console.log(Word.Picked), paths[0]) } satisfies Scheduler;`,
  );
  const server = await serve(['--scheduler', 'mine.ts', '--cc', resolve('examples/lab/aimd.ts')], directory);
  write('www/file', 'x'.repeat(100_000));
  expect((await server.request('/file')).body).toHaveLength(100_000);
  await server.printed(/picked/);
});

test('a syntax error names its line', async () => {
  const cwd = temporaryDirectory();
  writeFileSync(join(cwd, 'bad.ts'), '\nlet a: = 1;');
  expectFailure(await mpquic(['get', 'https://127.0.0.1:1/', '--cc', 'bad.ts'], { cwd }), /load bad.ts: .*bad.ts:2: /);
});

test.each([
  ['{}', /must be a class or function/],
  ['() => ({ windowBytes: 1, onAck() {} })', /lacks pacingBytesPerMs, onLoss\(\)/],
])('the controller %s is refused', async (source, cause) => {
  const file = join(temporaryDirectory(), 'cc.mjs');
  writeFileSync(file, `export default ${source};`);
  await expect(loadController(file)).rejects.toThrow(cause);
});

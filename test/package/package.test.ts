// Installs the package as users do. It needs the npm registry, git and a C compiler.
import { randomBytes } from 'node:crypto';
import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { HOST, launch, parseResult, sha256, temporaryDirectory, TWO_PATHS } from '../cli/command.js';

interface Manifest {
  exports: Record<string, string>;
  devDependencies: Record<string, string>;
}

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const MANIFEST = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')) as Manifest;
const ENTRY_POINTS = Object.keys(MANIFEST.exports)
  .filter((path) => !path.endsWith('.json'))
  .map((path) => `mpquic${path.slice(1)}`);
const NO_COMPILER = { CC: 'no-such-compiler' };
const BIN = 'node_modules/.bin/mpquic';
const STEP_TIMEOUT_MS = 240_000;

/** `npm run` passes its own settings down, which a user's shell would not have. */
const USER_ENV = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(npm_(?!config_)|npm_config_local_prefix$|MPQUIC_)/.test(name)),
);

const cleanups: (() => unknown)[] = [];
const later = (action: () => unknown) => void cleanups.unshift(action);
const scratch = temporaryDirectory(later);

function start(cwd: string, [program, ...args]: string[], env = {}) {
  return launch(program, args, { cwd, env: { ...USER_ENV, ...env }, timeout: STEP_TIMEOUT_MS }, later);
}

async function run(cwd: string, command: string[], env = {}): Promise<string> {
  const { status, stdout, stderr } = await start(cwd, command, env).outcome;
  expect(status, `${command.join(' ')}\n${stdout}${stderr}`).toBe(0);
  return stdout;
}

function folder(name: string): string {
  mkdirSync(join(scratch, name));
  return join(scratch, name);
}

async function pack(directory: string, destination: string): Promise<string> {
  const printed = await run(directory, ['npm', 'pack', '--json', '--pack-destination', destination]);
  return join(destination, (JSON.parse(printed) as { filename: string }[])[0].filename);
}

async function install(name: string, args: string[], env = {}): Promise<string> {
  const project = folder(name);
  writeFileSync(join(project, 'package.json'), '{ "private": true, "type": "module" }');
  await run(project, ['npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', ...args], env);
  return project;
}

/** Returns whether the accelerator was in use. */
async function transferOnTwoPaths(project: string): Promise<boolean> {
  const file = randomBytes(2e6);
  mkdirSync(join(project, 'www'));
  writeFileSync(join(project, 'www/file'), file);
  const server = start(project, [BIN, 'serve', 'www', '--host', HOST, '--port', '0', '--scheduler', 'round-robin']);
  const [, args] = await server.printed(/mpquic (get .*)\n/);
  const { paths, native } = parseResult(await run(project, [BIN, ...args.split(' '), ...TWO_PATHS, '--json']));
  expect(sha256(readFileSync(join(project, 'file')))).toBe(sha256(file));
  expect(paths.map(({ bytesReceived }) => bytesReceived > 100_000)).toEqual([true, true]);
  return native;
}

async function expectDemoToRun(project: string): Promise<void> {
  expect(await run(project, [BIN, 'demo'])).toContain('All three arrived intact');
}

let tarball: string;
/** The same without the accelerator, as the package is to a machine of another kind. */
let foreignTarball: string;

beforeAll(async () => {
  tarball = await pack(ROOT, scratch);
  const unpacked = folder('foreign');
  await run(unpacked, ['tar', '-xzf', tarball, '--exclude', '*.node']);
  await run(unpacked, ['tar', '-czf', 'foreign.tgz', 'package']);
  foreignTarball = join(unpacked, 'foreign.tgz');
});

afterAll(async () => {
  for (const action of cleanups) await action();
});

test.concurrent('from a git URL, it builds itself and the demo runs', async () => {
  const repository = folder('repository');
  const listed = await run(ROOT, ['git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard']);
  for (const path of listed.split('\0').filter((name) => name !== '' && existsSync(join(ROOT, name))))
    cpSync(join(ROOT, path), join(repository, path));
  const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid', '-c', 'commit.gpgsign=false'];
  for (const args of [['init'], ['add', '.'], [...identity, 'commit', '-m', 'test']])
    await run(repository, ['git', ...args]);
  await expectDemoToRun(await install('git', [`git+${pathToFileURL(repository).href}`]));
});

test.concurrent('with scripts off and no accelerator, two paths and the demo work', async () => {
  const project = await install('scripts-off', [foreignTarball, '--ignore-scripts'], NO_COMPILER);
  expect(await transferOnTwoPaths(project)).toBe(false);
  await expectDemoToRun(project);
});

test.concurrent('with no compiler, installing succeeds and two paths work', async () => {
  expect(await transferOnTwoPaths(await install('no-compiler', [foreignTarball], NO_COMPILER))).toBe(false);
});

test.concurrent('with a compiler, installing builds the accelerator', async () => {
  expect(await transferOnTwoPaths(await install('compiler', [foreignTarball]))).toBe(true);
});

test.concurrent('from its tarball, the demo runs and every entry point loads and has sound types', async () => {
  const project = await install('tarball', [tarball, `@types/node@${MANIFEST.devDependencies['@types/node']}`]);
  const reexports = ENTRY_POINTS.map((name, index) => `export * as entry${index} from '${name}';`).join('\n');
  await run(project, [process.execPath, '--input-type=module', '-e', reexports]);
  const usage = `
    import { connect, type PathStats } from 'mpquic';
    import { createServer } from 'mpquic/http3';
    const connection = await connect({ port: 443, alpn: 'echo', paths: [{ interface: 'eth0', status: 'backup' }] });
    connection.on('path', (path) => path.stats() satisfies PathStats);
    createServer({ cert: '', key: '' }, (request, response) => response.end(request.url));
    // @ts-expect-error Internal members are not part of the types.
    connection.driver;`;
  writeFileSync(join(project, 'consumer.ts'), reexports + usage);
  // Without skipLibCheck, a declaration that refers to a stripped one is an error.
  const options =
    '--noEmit --strict --exactOptionalPropertyTypes --module nodenext --target es2022 --lib es2022 --types node';
  await run(project, [join(ROOT, 'node_modules/.bin/tsc'), ...options.split(' '), 'consumer.ts']);
  await expectDemoToRun(project);
});

test.concurrent('publint and arethetypeswrong find no fault', async () => {
  expect(await run(ROOT, ['node_modules/.bin/publint', 'run', tarball, '--strict'])).toContain('All good');
  await run(ROOT, ['node_modules/.bin/attw', tarball, '--profile', 'esm-only']);
});

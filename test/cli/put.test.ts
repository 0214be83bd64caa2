import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { readToken } from '../../src/cli/secrets.js';
import {
  expectFailure,
  expectSuccess,
  mpquic,
  parseResult,
  serve,
  sha256,
  shell,
  temporaryDirectory,
  TWO_PATHS,
} from './command.js';

const TOKEN = 'correct-horse';
const PUT = { method: 'PUT', headers: { authorization: `Bearer ${TOKEN}` } };
const WAIT = { timeout: 30_000, interval: 20 };

async function setUp() {
  const cwd = temporaryDirectory();
  fs.mkdirSync(join(cwd, 'www'));
  fs.writeFileSync(join(cwd, 'www/token'), `\ufeff${TOKEN}\r\n`);
  fs.writeFileSync(join(cwd, 'token'), `${TOKEN}\n`);
  const server = await serve(['--upload', '--token-file', 'www/token', '--upload-limit', '2MB'], cwd);
  const put = (file: string, path: string, ...args: string[]) =>
    mpquic(['put', file, server.url + path, '--pin', server.pin, ...args], { cwd });
  const stored = (name: string) => fs.readFileSync(join(server.root, name));
  return { ...server, cwd, put, stored, files: () => fs.readdirSync(server.root).sort() };
}

test('put uploads over both paths, from a file or a pipe', async () => {
  const { cwd, url, pin, put, stored, files } = await setUp();
  const [name, file] = ['ü 50%#?.bin', randomBytes(2e6)];
  fs.writeFileSync(join(cwd, name), file);
  const outcome = await put(name, '/', '--token-file', 'token', '--json', '--scheduler', 'round-robin', ...TWO_PATHS);
  expectSuccess(outcome);
  expect(sha256(stored(name))).toBe(sha256(file));
  const { bytes, paths } = parseResult(outcome.stdout);
  expect([bytes, ...paths.map(({ bytesSent }) => bytesSent > 100_000)]).toEqual([file.length, true, true]);

  expectSuccess(await shell(`echo piped | mpquic put - ${url}/note --pin ${pin} --token-file token`, cwd));
  expect(stored('note').toString()).toBe('piped\n');
  expect(files()).toEqual(['note', 'token', name]);
});

test('a refused upload says why, stores nothing and shows no token', async () => {
  const { cwd, url, pin, put, files, child, outcome } = await setUp();
  fs.writeFileSync(join(cwd, 'wrong'), `${TOKEN}x`);
  fs.writeFileSync(join(cwd, 'large'), Buffer.alloc(2e6 + 1));
  const cases = [
    [put('large', '/'), /401 Unauthorized \(uploads need a token\)/],
    [put('large', '/', '--token-file', 'wrong'), /401 Unauthorized \(the token is wrong\)/],
    [put('large', '/', '--token-file', 'token'), /413 .*the limit is 2.0 MB/],
    [shell(`mpquic put - ${url}/x --pin ${pin} --token-file token <large`, cwd), /413 .*the limit is 2.0 MB/],
    [put('wrong', '/missing/', '--token-file', 'token'), /404 .*no such directory/],
    [put('missing', '/'), /cannot read missing: no such file/],
  ] as const;
  for (const [failed, cause] of cases) expectFailure(await failed, cause);
  expect(files()).toEqual(['token']);
  child.kill('SIGINT');
  expectSuccess(await outcome);
  expect((await outcome).stdout).not.toContain(TOKEN);
});

test('an upload cannot leave the directory, or replace anything but a served file', async () => {
  const { cwd, root, request, stored, files } = await setUp();
  fs.symlinkSync('..', join(root, 'up'));
  fs.symlinkSync('../token', join(root, 'link'));
  fs.symlinkSync('../new', join(root, 'dangling'));
  fs.mkdirSync(join(root, 'folder'));
  execFileSync('mkfifo', [join(root, 'fifo')]);
  const before = files();
  for (const path of ['/../new', '/%2e%2e%2fnew', '/up/new', '/.profile'])
    expect([path, (await request(path, PUT, 'x')).status]).toEqual([path, 404]);
  for (const path of ['/link', '/dangling', '/folder', '/folder/', '/fifo', '/token', '/'])
    expect([path, (await request(path, PUT, 'x')).status]).toEqual([path, 409]);
  expect((await request('/token')).status).toBe(404);
  expect([files(), fs.readdirSync(cwd).sort()]).toEqual([before, ['token', 'www']]);

  expect((await request('/folder/a', PUT, 'one')).status).toBe(201);
  expect((await request('/folder/a', PUT, 'two')).status).toBe(204);
  expect(stored('folder/a').toString()).toBe('two');
});

test('an upload that breaks off leaves the old file, and nothing else', async () => {
  const { root, connect, stored, files } = await setUp();
  fs.writeFileSync(join(root, 'file'), 'old');
  const session = await connect();
  onTestFinished(() => session.destroy());
  const upload = session.request({ ...PUT, path: '/file' });
  upload.write(Buffer.alloc(400_000));
  await vi.waitFor(() => expect(files()).toHaveLength(3), WAIT);
  expect(stored('file').toString()).toBe('old');
  upload.destroy();
  await vi.waitFor(() => expect(files()).toEqual(['file', 'token']), WAIT);
  expect(stored('file').toString()).toBe('old');
});

test('a token file is read as editors and shells write it', () => {
  const file = join(temporaryDirectory(), 'token');
  const read = (content: string | Buffer) => {
    fs.writeFileSync(file, content);
    return readToken(file);
  };
  const utf16 = () => Buffer.from(`\ufeff${TOKEN}\r\n`, 'utf16le');
  for (const content of [TOKEN, `${TOKEN}\n\n`, `\ufeff ${TOKEN}\r\n`, utf16(), utf16().swap16()])
    expect(read(content)).toBe(TOKEN);
  expect(() => read('\ufeff\r\n')).toThrow(/is empty/);
  expect(() => read(`${TOKEN}\nmore`)).toThrow(
    /^the token file \S+ must hold one word of at most 1024 ASCII characters$/,
  );
});

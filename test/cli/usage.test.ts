import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { clientOptions, parseUrl } from '../../src/cli/client.js';
import { nameFromUrl } from '../../src/cli/get/file-name.js';
import { formatSize, parseSize } from '../../src/cli/values.js';
import { expectFailure, expectSuccess, mpquic } from './command.js';

const TARGET = 'https://127.0.0.1:1/file';
const read = (path: string) => readFileSync(new URL(path, import.meta.url), 'utf8');

test('--version is that of the package', async () => {
  const { version } = JSON.parse(read('../../package.json')) as { version: string };
  expect((await mpquic(['--version'])).stdout).toBe(`${version}\n`);
});

test('every command has help, and the manual has every flag', async () => {
  const overview = await mpquic(['--help']);
  const commands = [...overview.stdout.matchAll(/^ {2}(\w+) /gm)].map(([, name]) => name);
  expect(commands).toEqual(expect.arrayContaining(['demo', 'serve', 'get', 'put']));
  const manual = read('../../docs/cli.md') + read('../../docs/lab.md');
  for (const help of await Promise.all(commands.map((name) => mpquic([name, '--help'])))) {
    expectSuccess(help);
    for (const [flag] of help.stdout.matchAll(/--[a-z-]+/g)) expect(manual).toContain(flag);
  }
});

test('wrong usage gives one line and status 2', async () => {
  const cases: [string[], RegExp][] = [
    [['fetch'], /fetch is not a command/],
    [['get'], /URL is missing/],
    [['get', TARGET, 'extra'], /extra is one argument too many/],
    [['get', TARGET, '--colour'], /--colour is not an option/],
    [['get', TARGET, '-o', '--json'], /-o needs FILE/],
    [['get', TARGET, '--continue', '-o', '-'], /--continue needs a file/],
    [['serve', '.', '--host', '127.0.0.1', '--port', '70000'], /--port must be/],
    [['serve', '.', '--host', '127.0.0.1', '--upload'], /--upload needs --token-file/],
    [['serve', '.', '--host', '127.0.0.1', '--token-file', 'token'], /does not guard downloads/],
  ];
  await Promise.all(cases.map(async ([args, cause]) => expectFailure(await mpquic(args), cause, 2)));
});

test('--path names a link and its settings', async () => {
  const { paths } = await clientOptions({
    path: ['eth0', 'wwan0,backup,quota=1.5GB', '[::1],priority=3', '127.0.0.2'],
  });
  expect(paths).toEqual([
    { interface: 'eth0' },
    { interface: 'wwan0', status: 'backup', quotaBytes: 1.5e9 },
    { localAddress: '::1', priority: 3 },
    { localAddress: '127.0.0.2' },
  ]);
});

test.each([
  [{ path: [',backup'] }, /must start with an interface/],
  [{ path: ['eth0,spare'] }, /not "spare"/],
  [{ path: ['eth0,priority=0'] }, /from 1 to 255/],
  [{ path: ['eth0,quota=lots'] }, /a size such as/],
  [{ pin: 'abc' }, /not a SHA-256 hash/],
  [{ pin: 'a'.repeat(64), cacert: 'ca.pem' }, /not both/],
  [{ cc: 'vegas' }, /one of bbr, cubic/],
  [{ dialect: 'toString' }, /one of ietf/],
  [{ scheduler: 'fastest' }, /a file or one of earliest-arrival/],
])('%j is refused', async (flags, cause) => {
  await expect(clientOptions(flags)).rejects.toThrow(cause);
});

test('sizes are decimal unless they say otherwise', () => {
  expect(['12', '2k', '1.5MB', '2 GiB', '1tb'].map((text) => parseSize('size', text))).toEqual([
    12,
    2000,
    1.5e6,
    2 ** 31,
    1e12,
  ]);
  for (const text of ['', '0', '-1', '1e3', '1,5MB', '5iB']) expect(() => parseSize('size', text)).toThrow(/a size/);
  expect([999, 999_999, 1.25e9].map(formatSize)).toEqual(['999 B', '1.0 MB', '1.3 GB']);
});

test('a URL must be https, and one with a password is not echoed', () => {
  for (const text of ['http://localhost/', 'localhost:4433/file', ''])
    expect(() => parseUrl(text)).toThrow(/not a URL/);
  expect(() => parseUrl('http://me:hunter2@localhost/')).toThrow(/^a URL with a user name or password is not/);
});

test.each([
  ['/dir/a%20b.txt?x=/y#z', 'a b.txt'],
  ['/100%.txt', '100%.txt'],
  ['/日本語.txt', '日本語.txt'],
  ['/dir/', 'index.html'],
  ['/..%2F..%2Fetc%2Fpasswd', '_._.._etc_passwd'],
  ['/.bashrc', '_bashrc'],
  ['/-rf', '_rf'],
  ['/a%1B[2J%00%0A%5C', 'a_[2J___'],
  [`/${'é'.repeat(200)}`, 'é'.repeat(127)],
])('the default name for %s is safe', (path, name) => {
  expect(nameFromUrl(parseUrl(`https://localhost${path}`))).toBe(name);
});

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { deploy, type ServerOptions } from '../../src/cli/serve/deployment.js';
import { loadBalancerConfig, loadSharedKeys } from '../../src/cli/serve/shared-settings.js';
import { expectSuccess, HOST, mpquic, start, temporaryDirectory } from '../cli/command.js';

function fileWith(text: string | Buffer): string {
  const file = join(temporaryDirectory(), 'settings.json');
  writeFileSync(file, text);
  return file;
}

test('a key file gives the same keys each time, and each new one gives others', () => {
  const log = vi.spyOn(console, 'error').mockReturnValue();
  const [one, two] = ['one', 'two'].map((name) => join(temporaryDirectory(), name));
  expect(loadSharedKeys(one)).toEqual(loadSharedKeys(one));
  expect(loadSharedKeys(one).secret).not.toEqual(loadSharedKeys(two).secret);
  expect(log).toHaveBeenCalledTimes(2);
  log.mockRestore();
});

test.each([
  ['', 'it is not JSON'],
  ['{"version":1,"secret":"c0ffee', 'it is not JSON'],
  ['null', 'its version must be 1'],
  ['{"version":2}', 'its version must be 1'],
  ['{"version":1,"secret":"c0ffee"}', 'secret must be 64 hex digits'],
  [`{"version":1,"secret":"${'0'.repeat(64)}"}`, 'ticketKeys must be 96 hex digits'],
])('the key file %j is refused without being quoted', (text, reason) => {
  const file = fileWith(text);
  expect(() => loadSharedKeys(file)).toThrow(new Error(`cannot use ${file}: ${reason}`));
});

test("the balancer's file may have a byte-order mark and CRLF, but no unknown field", () => {
  expect(
    loadBalancerConfig(fileWith(`\ufeff{"version":1,\r\n"configId":2,"key":"${'AB'.repeat(16)}"}\r\n`)),
  ).toMatchObject({
    configId: 2,
    serverIdBytes: 1,
    key: Buffer.alloc(16, 0xab),
  });
  expect(() => loadBalancerConfig(fileWith('{"version":1,"Key":"00"}'))).toThrow('only the fields');
  expect(() => loadBalancerConfig(fileWith('{"version":1,"configId":7}'))).toThrow('configId must be');
});

test.each(['\ufeff', ''])('settings may be in UTF-16 of either byte order, after %j', (mark) => {
  const little = Buffer.from(`${mark}{"version":1,"configId":2}\r\n`, 'utf16le');
  for (const bytes of [little, Buffer.from(little).swap16()])
    expect(loadBalancerConfig(fileWith(bytes)).configId).toBe(2);
});

test.each([
  [{ 'server-id': '256' }, '--server-id must be a whole number from 0 to 255'],
  [{ 'lb-config': 'lb.json' }, '--lb-config needs --server-id'],
  [{ advertise: ['example.net:1'] }, '--advertise takes'],
  [{ advertise: ['none', '192.0.2.1'] }, '--advertise takes'],
  [{ advertise: ['192.0.2.1:0'] }, 'the port of --advertise'],
  [{ workers: '0' }, '--workers must be a whole number from 1 to 32'],
])('%j is wrong usage', (flags, message) => expect(deploy(flags, {} as never)).rejects.toThrow(message));

test.each([
  [['none'], []],
  [
    ['192.0.2.1', '192.0.2.2:443', '2001:db8::1', '[2001:db8::2]', '[2001:db8::3]:443'],
    [
      { address: '192.0.2.1' },
      { address: '192.0.2.2', port: 443 },
      { address: '2001:db8::1' },
      { address: '2001:db8::2' },
      { address: '2001:db8::3', port: 443 },
    ],
  ],
])('--advertise %j reaches the server', async (advertise, expected) => {
  const service = {
    identity: () => Promise.resolve({ cert: '', key: '', pin: '' }),
    listen: ({ advertisedAddresses }: ServerOptions) => Promise.reject(new Error('', { cause: advertisedAddresses })),
    announce: () => '',
  };
  expect(await deploy({ advertise }, service).catch((error: Error) => error.cause)).toEqual(expected);
});

test('without the addon, --workers says so and one process serves', async () => {
  const cwd = temporaryDirectory();
  writeFileSync(join(cwd, 'file'), 'content');
  const env = { ...process.env, MPQUIC_NATIVE: '0' };
  const server = start(['serve', '.', '--host', HOST, '--port', '0', '--workers', '2'], { cwd, env });
  const [, url, pin] = await server.printed(/get (\S+) --pin (\w+)\n/);
  expectSuccess(await mpquic(['get', url, '--pin', pin, '-o', '-']));
  server.child.kill();
  expect((await server.outcome).stderr).toMatch(
    /^mpquic: running as one process: --workers needs the addon, and it is turned off/,
  );
});

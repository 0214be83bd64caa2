import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { formatSection } from '../../src/cli/doctor/finding.js';
import { examineInterfaces } from '../../src/cli/doctor/interfaces.js';
import { nativeUdp } from '../../src/runtime/fast-path.js';
import { mpquic, serve, temporaryDirectory } from '../cli/command.js';

const SMALL_BUFFERS = fileURLToPath(new URL('../../native/test/small-buffers.c', import.meta.url));

test.runIf(nativeUdp)('the receive buffer is capped at 416 KiB: doctor names the setting', async () => {
  const library = join(temporaryDirectory(), 'small-buffers.so');
  execFileSync('cc', ['-shared', '-fPIC', SMALL_BUFFERS, '-o', library, '-ldl']);
  const { status, stdout } = await mpquic(['doctor'], { env: { ...process.env, LD_PRELOAD: library } });
  expect(stdout).toMatch(/fix +receive buffer +capped at 416 KiB.*\n +sudo sysctl -w net.core.rmem_max=8388608\n/);
  expect(status).toBe(0);
});

test('an untrusted server is measured all the same, and fails the command', async () => {
  const { url, pin } = await serve(['--dialect', 'none']);
  const { status, stdout, stderr } = await mpquic(['doctor', url]);
  expect(stdout).toMatch(/ok +default route +RTT [\d.]+ ms, MTU (at least )?\d+, dialect none/);
  expect(stdout).toMatch(new RegExp(`fix +certificate .*\n.*--pin ${pin}\n`));
  expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringMatching(/is not trusted\n$/) as string });
});

test("an interface's name stays text, in the terminal and in the shell", () => {
  const name = 'a;b\x1b[2J';
  const routing = {
    devices: [{ ifindex: 3, ifname: name, flags: ['UP', 'POINTOPOINT'] }],
    route: (_source: string, _destination: string, device = 'eth0') => ({ dev: device }),
    filtersStrictly: () => false,
  };
  const findings = examineInterfaces({
    interfaces: [{ name, address: 'fd00::2' }],
    routing,
    bindsDevices: false,
    destinations: ['2001:db8::1'],
    destinationName: 'there',
  });
  expect(findings[0].remedy).toEqual([
    `sudo ip -6 route add default dev '${name}' table 4403`,
    'sudo ip -6 rule add from fd00::2 table 4403',
  ]);
  expect(formatSection('', findings)).not.toContain('\x1b');
});

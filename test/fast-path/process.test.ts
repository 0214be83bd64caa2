import { execFile, execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { addon, sockets } from './implementations.js';

const SCENARIOS = fileURLToPath(new URL('scenarios.js', import.meta.url));
const SEND_FAULTS = fileURLToPath(new URL('../../native/test/send-faults.c', import.meta.url));

const SET_UP =
  'ip link set lo mtu 1280 up && ip addr add fe80::1/64 dev lo nodad && ip addr add fe80::2/64 dev lo nodad';
const IN_NAMESPACE = ['unshare', '--map-root-user', '--net', 'sh', '-c', `${SET_UP} && exec "$@"`, 'sh'];
const hasNamespaces = spawnSync(IN_NAMESPACE[0], [...IN_NAMESPACE.slice(1), 'true']).status === 0;
const canInjectFaults = addon?.udp !== undefined;

const directory = mkdtempSync(join(tmpdir(), 'mpquic-'));
const faultLibrary = join(directory, 'send-faults.so');
const WITH_FAULTS = ['env', `LD_PRELOAD=${faultLibrary}`];

beforeAll(() => {
  if (canInjectFaults) execFileSync('cc', ['-shared', '-fPIC', SEND_FAULTS, '-o', faultLibrary, '-ldl']);
});
afterAll(() => rmSync(directory, { recursive: true }));

describe.each(sockets)('$name socket in its own process', ({ name }) => {
  const isNative = name === 'native';

  async function run(scenario: string, wrapper: string[] = []): Promise<{ result: unknown; log: string }> {
    const [command, ...args] = [...wrapper, process.execPath, SCENARIOS, scenario];
    const env = { ...process.env, MPQUIC_NATIVE: isNative ? '1' : '0' };
    const { stdout, stderr } = await promisify(execFile)(command, args, { env, timeout: 30_000 });
    return { result: JSON.parse(stdout), log: stderr };
  }

  it('keeps the process alive until closed', async () => {
    expect((await run('keepAlive')).result).toBe('kept alive');
  });

  it("makes a listener's exception an uncaught one, and goes on receiving", async () => {
    expect((await run('throwingListener')).result).toEqual(['from the listener', 'from the listener']);
  });

  it('works in worker threads, however they end', async () => {
    expect((await run('workers')).result).toEqual([0, 1, 7, 'from the worker']);
  });

  it.runIf(canInjectFaults)('reports each failed burst once', async () => {
    expect((await run('sendErrors', WITH_FAULTS)).result).toEqual({
      received: ['fine'],
      errors: ['ENETUNREACH', 'EADDRNOTAVAIL', 'EINVAL', 'EPERM', 'EMSGSIZE'],
    });
  });

  it.runIf(canInjectFaults)('takes a full send buffer for congestion, not for an error', async () => {
    expect((await run('fullBuffer', WITH_FAULTS)).result).toEqual({
      received: isNative ? ['other'] : ['first', 'other'],
      errors: [],
    });
  });

  it.runIf(isNative)('sends unsegmented where GSO fails with EIO, and only there', async () => {
    const { result, log } = await run('gsoFailure', WITH_FAULTS);
    const datagrams = ['aa', 'bb', 'c', 'aa', 'bb', 'c'];
    expect(result).toEqual({ broken: datagrams, sound: datagrams, errors: [] });
    expect(log).toBe('GSO to 127.0.0.3\nGSO to 127.0.0.1\nGSO to 127.0.0.1\n');
  });

  it.runIf(hasNamespaces)('keeps the zone of a link-local address', async () => {
    const local = isNative ? { dialled: 'fe80::2%lo', replier: 'fe80::2%lo' } : { dialled: '::' };
    expect((await run('linkLocal', IN_NAMESPACE)).result).toMatchObject({ client: 'fe80::1%lo', ...local });
  });

  it.runIf(isNative && hasNamespaces)('refuses to fragment', async () => {
    const refusal = { firstBytes: 1200, errors: ['EMSGSIZE', 'EMSGSIZE'] };
    expect((await run('smallMtu', IN_NAMESPACE)).result).toEqual([refusal, refusal, refusal]);
  });
});

import { once } from 'node:events';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { connect, type ClientSession } from '../../src/http3/index.js';
import { nativeUdp } from '../../src/runtime/fast-path.js';
import { expectFailure, HOST, mpquic, serve, temporaryDirectory } from '../cli/command.js';

const childrenOf = (pid?: number) =>
  readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean).map(Number);

async function fetchFile(session: ClientSession): Promise<string> {
  return Buffer.concat(await session.request({ path: '/file' }).toArray()).toString();
}

test.skipIf(!nativeUdp)(
  'all paths of a connection reach one worker, and the death of one harms only its own',
  async () => {
    const directory = temporaryDirectory();
    writeFileSync(join(directory, 'lb.json'), JSON.stringify({ version: 1, key: '5a'.repeat(16) }));
    const server = await serve(['--workers', '3', '--server-id', '9', '--lb-config', 'lb.json'], directory);
    writeFileSync(join(server.root, 'file'), 'content');
    const options = { host: HOST, port: Number(server.port), pin: server.pin };
    const paths = Array.from({ length: 3 }, () => ({ localAddress: HOST }));
    const sessions = await Promise.all(Array.from({ length: 45 }, () => connect({ ...options, paths })));
    onTestFinished(() => sessions.forEach((session) => session.destroy()));
    const states = () =>
      sessions.flatMap(({ connection }) => connection.paths.map((path) => `${path.id} ${path.state}`));
    await expect
      .poll(states, { timeout: 20_000 })
      .toEqual(sessions.flatMap(() => ['0 active', '1 active', '2 active']));

    const workers = childrenOf(server.child.pid);
    expect(workers).toHaveLength(3);
    process.kill(workers[0], 'SIGKILL');
    const results = await Promise.all(sessions.map((session) => fetchFile(session).catch((error: Error) => error)));
    const harmed = results.filter((result) => result !== 'content');
    // Its successor has the same keys, and so tells the clients at once.
    for (const error of harmed) expect(error).toMatchObject({ code: 'ERR_QUIC_STATELESS_RESET' });
    expect(harmed.length).toBeGreaterThan(0);
    expect(harmed.length).toBeLessThan(33);

    expectFailure(
      await mpquic(['serve', '.', '--host', HOST, '--port', server.port, '--workers', '2']),
      /port is in use/,
    );
    for (const session of sessions) session.destroy();
    const survivors = childrenOf(server.child.pid);
    for (const pid of [server.child.pid!, ...survivors]) process.kill(pid, 'SIGTERM');
    const { status, stderr } = await server.outcome;
    expect({ status, stderr }).toEqual({
      status: 0,
      stderr: expect.stringMatching(/^mpquic: worker \d ended with SIGKILL; starting another worker\n$/) as string,
    });
    for (const pid of survivors) expect(() => process.kill(pid, 0)).toThrow('ESRCH');
  },
);

test.skipIf(!nativeUdp)('workers that cannot start fail the command with one line', async () => {
  const taken = createServer().listen(0, HOST);
  onTestFinished(() => void taken.close());
  await once(taken, 'listening');
  const port = String((taken.address() as AddressInfo).port);
  expectFailure(
    await mpquic(['serve', '.', '--host', HOST, '--port', port, '--workers', '2']),
    /TCP port \d+: address/,
  );
});

test('a missing key file is made, for its owner alone, and is not served', async () => {
  const server = await serve(['--shared-keys', 'www/keys.json']);
  const file = join(server.root, 'keys.json');
  expect(JSON.parse(readFileSync(file, 'utf8'))).toEqual({
    version: 1,
    secret: expect.stringMatching(/^[\da-f]{64}$/) as string,
    ticketKeys: expect.stringMatching(/^[\da-f]{96}$/) as string,
  });
  if (process.platform !== 'win32') expect(statSync(file).mode & 0o777).toBe(0o600);
  expect((await server.request('/keys.json')).status).toBe(404);
});

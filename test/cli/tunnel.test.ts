import { once } from 'node:events';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { connect, createServer, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { parseForward, parseSocks, parseStdio } from '../../src/cli/tunnel/forwards.js';
import { createCertificate } from '../../src/index.js';
import { expectFailure, expectSuccess, HOST, mpquic, start, temporaryDirectory } from './command.js';

async function echoServer() {
  const server = createServer({ allowHalfOpen: true }, (socket) => socket.on('error', () => undefined).pipe(socket));
  await once(server.listen(0, HOST), 'listening');
  onTestFinished(() => void server.close());
  return `${HOST}:${(server.address() as AddressInfo).port}`;
}

/** Gives the words of the command that the relay prints, less its example of a listener. */
async function relay(cwd: string, args: string[], port = '0') {
  const env = { ...process.env, STATE_DIRECTORY: join(cwd, 'state') };
  const run = start(['relay', '--host', HOST, '--port', port, ...args], { cwd, env });
  const [, command, bound] = await run.printed(/mpquic (tunnel \S+:(\d+) .*) -D 1080\n/);
  return { ...run, tunnel: command.split(' '), port: bound };
}

function viaStdio(args: string[], cwd: string, input: string) {
  const run = start(args, { cwd });
  run.child.stdin.on('error', () => undefined).end(input);
  return run.outcome;
}

test('a relay makes its secrets and keeps them, and its tunnel goes on after a crash', async () => {
  const cwd = temporaryDirectory();
  const target = await echoServer();
  const args = ['--token-file', 'token', '--allow', target];
  const first = await relay(cwd, args);
  const token = readFileSync(join(cwd, 'token'), 'utf8').trim();
  expect(token).toMatch(/^mpquic1_[\da-f]{64}$/);
  for (const name of ['token', 'token.identity.pem']) expect(statSync(join(cwd, name)).mode & 0o777).toBe(0o600);
  first.child.kill('SIGKILL');
  const outcomes = [await first.outcome];

  const tunnel = start([...first.tunnel, '-L', `0:${target}`], { cwd });
  const [, port] = await tunnel.printed(/^Forwarding TCP from 127\.0\.0\.1:(\d+) to/);
  writeFileSync(join(cwd, 'token'), `${token}\r\n`);
  for (const signal of ['SIGKILL', 'SIGTERM'] as const) {
    const answer = text(connect({ host: HOST, port: Number(port), allowHalfOpen: true }).end('hello'));
    const next = await relay(cwd, args, first.port);
    expect(next.tunnel).toEqual(first.tunnel);
    expect(await answer).toBe('hello');
    next.child.kill(signal);
    outcomes.push(await next.outcome);
  }
  tunnel.child.kill('SIGINT');
  outcomes.push(await tunnel.outcome);
  expect(outcomes.map(({ status }) => status)).toEqual([null, null, 0, 0]);
  expect(outcomes[3].stderr).toMatch(/^Connected to [^]*^Not connected: [^]*^Connected to /m);
  for (const { stdout, stderr } of outcomes) expect(stdout + stderr).not.toContain(token);
});

test('--stdio carries one flow, and each failure is one line of its own', async () => {
  const cwd = temporaryDirectory();
  const [target, forbidden] = [await echoServer(), await echoServer()];
  const { tunnel } = await relay(cwd, ['--token-file', 'token', '--allow', target]);
  writeFileSync(join(cwd, 'wrong'), 'wrong');
  const input = 'a line\n'.repeat(100_000);
  const [carried, refused, denied] = await Promise.all([
    viaStdio([...tunnel, '--stdio', target], cwd, input),
    viaStdio([...tunnel, '--stdio', forbidden], cwd, ''),
    mpquic([...tunnel, '--token-file', 'wrong', '-D', '0'], { cwd }),
  ]);
  expectSuccess(carried);
  expect(carried.stdout === input).toBe(true);
  expectFailure(refused, /the relay forbids that address/);
  expectFailure({ ...denied, stdout: '' }, /the relay does not accept this token/);
});

test('a client certificate stands in for the token', async () => {
  const cwd = temporaryDirectory();
  const target = await echoServer();
  const { cert, key } = await createCertificate({ names: ['laptop'] });
  writeFileSync(join(cwd, 'CERT'), cert);
  writeFileSync(join(cwd, 'KEY'), key);
  const { tunnel } = await relay(cwd, ['--client-ca', 'CERT', '--allow', target]);
  expect((await viaStdio([...tunnel, '--stdio', target], cwd, 'hello')).stdout).toBe('hello');
  expect(statSync(join(cwd, 'state', 'relay.identity.pem')).isFile()).toBe(true);
});

test('a relay that anybody could use, or a tunnel that leads nowhere, is wrong usage', async () => {
  expectFailure(await mpquic(['relay', '--host', HOST]), /needs --token-file/, 2);
  expectFailure(await mpquic(['tunnel', `https://${HOST}:1`, '--token-file', 'token']), /at least one of -L/, 2);
});

test('forwards are written as for ssh', () => {
  expect(parseForward('-L', '8080:example.net:80')).toEqual({ port: 8080, target: { host: 'example.net', port: 80 } });
  expect(parseForward('-U', '[::1]:53:[2001:db8::1]:53,redundant')).toEqual({
    host: '::1',
    port: 53,
    target: { host: '2001:db8::1', port: 53 },
    redundant: true,
  });
  expect(['1080', '*:1080'].map(parseSocks)).toEqual([{ port: 1080 }, { host: '0.0.0.0', port: 1080 }]);
  expect(['::1:22', '[::1]:22', 'bücher.example:22'].map((text) => parseStdio(text).host)).toEqual([
    '::1',
    '::1',
    'xn--bcher-kva.example',
  ]);
  for (const text of ['80', 'a:80', ':1:a:80', '1:a:0', '65536:a:1', '1:::1:80', '1:a b:80', '1:a:80,redundant'])
    expect(() => parseForward('-L', text), text).toThrow(/-L must/);
});

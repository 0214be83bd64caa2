// Other people's programs through the commands, on loopback.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { HOST, launch, sha256, start, temporaryDirectory, TWO_PATHS } from '../cli/command.js';

test('curl downloads through -L and -D, and hears of a refusal', async () => {
  const cwd = temporaryDirectory();
  const body = randomBytes(5_000_000);
  const listen = async () => {
    const server = createServer((_, response) => response.end(body)).listen(0, HOST);
    await once(server, 'listening');
    onTestFinished(() => void server.close());
    return (server.address() as AddressInfo).port;
  };
  const [port, forbiddenPort] = [await listen(), await listen()];
  writeFileSync(join(cwd, 'token'), 'secret\r\n', { mode: 0o600 });
  const relay = start(['relay', '--host', HOST, '--port', '0', '--token-file', 'token', '--allow', `${HOST}:${port}`], {
    cwd,
  });
  const [, command] = await relay.printed(/mpquic (tunnel .*) -D 1080\n/);
  const tunnel = start([...command.split(' '), ...TWO_PATHS, '-L', `0:localhost:${port}`, '-D', '0'], { cwd });
  const [, forward, socks] = await tunnel.printed(/TCP from (\S+)[^]*SOCKS5 from (\S+) /);

  const curl = (proxy: string, url: string) => launch('curl', ['-sS', '--noproxy', '', '-x', proxy, url]).outcome;
  for (const [proxy, url] of [
    ['', `http://${forward}/`],
    [`socks5h://${socks}`, `http://localhost:${port}/`],
    [`socks5://${socks}`, `http://${HOST}:${port}/`],
  ]) {
    expect(sha256((await curl(proxy, url)).body)).toBe(sha256(body));
  }
  expect((await curl(`socks5h://${socks}`, `http://localhost:${forbiddenPort}/`)).stderr).toMatch(/SOCKS5.*\(2\)/);
});

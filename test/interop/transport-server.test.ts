// Our server against ngtcp2's client.
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createServer, type ServerOptions } from '../../src/http3/index.js';
import { createCertificate, type Connection } from '../../src/index.js';
import { freePort, HOST, isMissing, runGtlsclient, temporaryDirectory } from './peers.js';
import { HANDSHAKE_LOSSES, startRelay, SUITES } from './transport-support.js';

const content = randomBytes(300_000);
const VERBOSE = ['--no-quic-dump', '--no-http-dump'];

async function serve(options: Partial<ServerOptions> = {}, host = HOST) {
  const { cert, key } = await createCertificate();
  const connections: Connection[] = [];
  /** For each request, whether it came before the end of the handshake. */
  const early: boolean[] = [];
  const server = createServer({ cert, key, ...options }, ({ url }, response) => {
    early.push(!connections.at(-1)?.handshakeComplete);
    response.end(url === '/file' ? content : 'small');
  });
  await server.listen(0, host);
  server.quic?.prependListener('connection', (connection) => connections.push(connection));
  onTestFinished(() => server.destroy());
  return { server, port: server.address().port, connections, early };
}

/** Fails unless the file arrives intact, and gives the client's log. */
async function download(port: number, ...args: string[]) {
  const directory = temporaryDirectory();
  const log = await runGtlsclient(port, ['/file'], [...VERBOSE, '--download', directory, ...args]);
  expect(readFileSync(join(directory, 'file')).equals(content), log.slice(-2000)).toBe(true);
  return log;
}

describe.skipIf(isMissing('gtlsclient'))('gtlsclient with our server', () => {
  test.each(SUITES)('%s, with a key update', async (name, ciphers) => {
    const { port, connections } = await serve();
    await download(port, ciphers, '--key-update=100ms', '--delay-stream=300ms');
    expect(connections[0].cipher.name).toBe(name);
    expect(connections[0].driver.core.handshake.keyPhases.writeEpoch).toBe(1);
  });

  test.each([
    ['rsa', /RSA/i],
    ['ed25519', /ed25519/i],
  ] as const)('an %s certificate at both ends', async (keyType, type) => {
    const [own, client] = await Promise.all([createCertificate({ keyType }), createCertificate({ keyType })]);
    const { port, connections } = await serve({ cert: own.cert, key: own.key, requestCert: true, ca: client.cert });
    const [cert, key] = ['cert', 'key'].map((name) => join(temporaryDirectory(), name));
    writeFileSync(cert, client.cert);
    writeFileSync(key, client.key);
    await download(port, '--cert', cert, '--key', key);
    expect(connections[0].getPeerX509Certificate()?.publicKey.asymmetricKeyType).toMatch(type);
  });

  test('HelloRetryRequest for P-384', async () => {
    const { port, connections } = await serve({ ecdhCurve: 'P-384' });
    await download(port);
    expect(connections[0].cipher.group).toMatch(/384/);
  });

  test('500 streams, ten at a time', async () => {
    const { port, early, connections } = await serve({ maxBidirectionalStreams: 10 });
    await runGtlsclient(port, ['/small'], ['--quiet', '--nstreams=500']);
    expect([early.length, connections.length]).toEqual([500, 1]);
  });

  test('Retry', async () => {
    const { port } = await serve({ retry: 'always' });
    expect(await download(port)).toContain('type=Retry');
  });

  test('version negotiation', async () => {
    const { port } = await serve();
    expect(await download(port, '--version=0x1a2a3a4a', '--preferred-versions=v1')).toContain('type=VN');
  });

  test.each([
    ['resumption', false],
    ['0-RTT', true],
  ])('%s', async (_, earlyData) => {
    const { port, connections } = await serve({ earlyData });
    const directory = temporaryDirectory();
    const files = [`--session-file=${join(directory, 'session')}`, `--tp-file=${join(directory, 'parameters')}`];
    await download(port, ...files);
    await download(port, ...files);
    expect(connections.map(({ resumed, earlyDataAccepted }) => [resumed, earlyDataAccepted])).toEqual([
      [false, false],
      [true, earlyData],
    ]);
  });

  test('a key update that we begin', async () => {
    const { server, port, connections } = await serve();
    server.quic?.on('connection', (connection) => connection.updateKeys());
    await download(port, '--delay-stream=100ms');
    expect(connections[0].driver.core.handshake.keyPhases.writeEpoch).toBe(1);
  });

  test.each([
    ['migration', []],
    ['NAT rebinding', ['--nat-rebinding']],
  ])('%s', async (_, args) => {
    const { server, port, connections } = await serve();
    let firstPort = 0;
    server.quic?.on('connection', (connection) => (firstPort = connection.remotePort));
    await download(port, '--change-local-addr=200ms', '--delay-stream=500ms', ...args);
    expect(connections[0].remotePort).not.toBe(firstPort);
  });

  test('preferred address', async () => {
    const preferred = { address: HOST, port: await freePort() };
    const { port, connections } = await serve({ preferredAddresses: [preferred] });
    await download(port, '--delay-stream=300ms');
    expect(connections[0].localPort).toBe(preferred.port);
  });

  test('IPv6', async () => {
    const { port, connections } = await serve({}, '::1');
    const directory = temporaryDirectory();
    const args = ['--quiet', '--exit-on-all-streams-close', '--download', directory, '::1', String(port)];
    await promisify(execFile)('gtlsclient', [...args, 'https://localhost/file'], { timeout: 30_000 });
    expect(readFileSync(join(directory, 'file')).equals(content)).toBe(true);
    expect(connections[0].remoteAddress).toBe('::1');
  });

  test('30% loss in the handshake', async () => {
    const { port } = await serve({ handshakeTimeoutMs: 50_000 });
    const args = [...VERBOSE, '--initial-rtt=30ms', '--handshake-timeout=50s'];
    const logs = await Promise.all(
      HANDSHAKE_LOSSES.map(async (drops) => runGtlsclient((await startRelay(port, drops)).port, ['/small'], args)),
    );
    for (const log of logs) expect(log).toContain('[:status: 200]');
  });
});

// Our client against ngtcp2's server, and against Wireshark's dissector.
import { execFile, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { connect, createServer, type ClientOptions, type ClientSession } from '../../src/http3/index.js';
import { createCertificate } from '../../src/index.js';
import { freePort, HOST, isMissing, startGtlsserver, temporaryDirectory } from './peers.js';
import { HANDSHAKE_LOSSES, startRelay, SUITES, toPcap } from './transport-support.js';

const content = randomBytes(300_000);
const PATIENCE = { timeout: 15_000 };

async function dial(options: ClientOptions) {
  const session = await connect({ host: HOST, ...options });
  onTestFinished(() => session.destroy());
  return session;
}

async function start(...args: string[]) {
  const { port, ca, root, output } = await startGtlsserver(['--no-quic-dump', '--no-http-dump', ...args]);
  writeFileSync(join(root, 'file'), content);
  writeFileSync(join(root, 'small'), 'small');
  return { port, ca, output };
}

/** For what `startGtlsserver` does not vary: the address and the kind of key. */
async function startOn(host: string, keyType: 'ec' | 'rsa' | 'ed25519') {
  const directory = temporaryDirectory();
  const [{ cert, key }, port] = await Promise.all([createCertificate({ keyType }), freePort()]);
  for (const [name, data] of Object.entries({ cert, key, file: content })) writeFileSync(join(directory, name), data);
  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  const child = execFile('gtlsserver', ['--quiet', host, String(port), 'key', 'cert'], { cwd: directory, env });
  onTestFinished(() => void child.kill('SIGKILL'));
  const table = host === HOST ? '/proc/net/udp' : '/proc/net/udp6';
  const bound = `:${port.toString(16).toUpperCase().padStart(4, '0')} `;
  await vi.waitUntil(() => readFileSync(table, 'utf8').includes(bound), PATIENCE);
  return { host, port, ca: cert };
}

const get = (session: ClientSession, path: string) => buffer(session.request({ path }).end());

async function download(session: ClientSession) {
  expect((await get(session, '/file')).equals(content)).toBe(true);
}

describe.skipIf(isMissing('gtlsserver'))('gtlsserver with our client', () => {
  test.each(SUITES)('%s, with a key update', async (name, ciphers) => {
    const session = await dial(await start(ciphers));
    await download(session);
    session.connection.updateKeys();
    await download(session);
    expect(session.connection.cipher.name).toBe(name);
    expect(session.connection.driver.core.handshake.keyPhases.writeEpoch).toBe(1);
  });

  test.each(['rsa', 'ed25519'] as const)('an %s certificate', async (keyType) => {
    const session = await dial(await startOn(HOST, keyType));
    await download(session);
    expect(session.connection.getPeerX509Certificate()?.publicKey.asymmetricKeyType).toBe(keyType);
  });

  test('a client certificate', async () => {
    const [server, { cert, key }] = await Promise.all([start('--verify-client'), createCertificate()]);
    await download(await dial({ ...server, cert, key }));
    await expect(dial(server).then(download)).rejects.toMatchObject({ remote: true });
  });

  test('HelloRetryRequest for P-384', async () => {
    const session = await dial(await start('--groups=-GROUP-ALL:+GROUP-SECP384R1'));
    await download(session);
    expect(session.connection.cipher.group).toMatch(/384/);
  });

  test('a ClientHello in two datagrams, with a post-quantum share that it declines', async () => {
    const session = await dial({ ...(await start()), ecdhCurve: 'X25519MLKEM768:X25519' });
    await download(session);
    expect(session.connection.cipher.group).toMatch(/^x25519$/i);
  });

  test('500 streams, ten at a time', async () => {
    const session = await dial(await start('--quiet', '--max-streams-bidi=10'));
    const bodies = await Promise.all(Array.from({ length: 500 }, () => get(session, '/small')));
    expect(bodies.join('')).toBe('small'.repeat(500));
  });

  test('Retry, and a token in its place on the next connection', async () => {
    const server = await start('--validate-addr');
    await download(await dial(server));
    await download(await dial(server));
    expect(server.output().match(/Verifying (Retry )?token/g)).toEqual(['Verifying Retry token', 'Verifying token']);
  });

  // This ngtcp2 knows only a draft of version 2.
  test('version negotiation', async () => {
    const session = await dial({ ...(await start()), versions: [2, 1] });
    await download(session);
    expect(session.connection.version).toBe(1);
  });

  test.each([
    ['resumption', false],
    ['0-RTT', true],
  ])('%s', async (_, earlyData) => {
    const server = await start();
    const [ticket] = (await once((await dial(server)).connection, 'session')) as [Buffer];
    const session = await dial({ ...server, session: ticket, earlyData });
    await download(session);
    expect(session.connection).toMatchObject({ resumed: true, earlyDataAccepted: earlyData });
    expect(/frm rx \d+ 0RTT STREAM/.test(server.output())).toBe(earlyData);
  });

  test('migration, three times', async () => {
    const session = await dial(await start());
    const { connection } = session;
    const ports = new Set([connection.localPort]);
    for (const localAddress of ['127.0.0.2', HOST, '127.0.0.3']) {
      await connection.paths[0].migrate({ localAddress });
      await download(session);
      ports.add(connection.localPort);
    }
    expect([ports.size, connection.localAddress]).toEqual([4, '127.0.0.3']);
  });

  test('NAT rebinding', async () => {
    const server = await start();
    const relay = await startRelay(server.port);
    const session = await dial({ ...server, port: relay.port });
    await download(session);
    await relay.rebind();
    await download(session);
    expect(server.output()).toMatch(/frm rx \d+ 1RTT PATH_RESPONSE/);
  });

  test('preferred address', async () => {
    const preferredPort = await freePort();
    const session = await dial(await start(`--preferred-ipv4-addr=${HOST}:${preferredPort}`));
    await vi.waitUntil(() => session.connection.remotePort === preferredPort, PATIENCE);
    await download(session);
  });

  test('IPv6', async () => {
    const session = await dial(await startOn('::1', 'ec'));
    await download(session);
    expect(session.connection.localAddress).toBe('::1');
  });

  test('30% loss in the handshake', async () => {
    const server = await start('--quiet', '--initial-rtt=30ms', '--handshake-timeout=50s');
    const bodies = await Promise.all(
      HANDSHAKE_LOSSES.map(async (drops) => {
        const { port } = await startRelay(server.port, drops);
        return get(await dial({ ...server, port, handshakeTimeoutMs: 50_000 }), '/small');
      }),
    );
    expect(bodies.join('')).toBe('small'.repeat(10));
  });
});

describe.skipIf(!process.env.CI && spawnSync('tshark', ['--version']).error)('tshark', () => {
  test('decrypts a single-path capture with our key log, and finds nothing malformed', async () => {
    const { cert, key } = await createCertificate();
    const server = createServer({ cert, key }, (_, response) => response.end('in the clear'));
    await server.listen(0, HOST);
    onTestFinished(() => server.destroy());
    const [keys, capture] = ['keys', 'capture.pcap'].map((name) => join(temporaryDirectory(), name));
    const relay = await startRelay(server.address().port);
    vi.stubEnv('SSLKEYLOGFILE', keys);
    const session = await dial({ port: relay.port, ca: cert, dialect: null }).finally(() => vi.unstubAllEnvs());
    await get(session, '/');
    writeFileSync(capture, toPcap(relay.seen));

    const fields = ['quic.stream_data', 'tls.handshake.type', '_ws.malformed', 'quic.decryption_failed'];
    const args = ['-n', '-r', capture, '-o', `tls.keylog_file:${keys}`, '-T', 'fields'];
    const { stdout } = await promisify(execFile)('tshark', [...args, ...fields.flatMap((field) => ['-e', field])]);
    const rows = stdout.split('\n').map((line) => line.split('\t'));
    const [data, messages, ...faults] = fields.map((_, column) => rows.map((row) => row[column] ?? '').filter(Boolean));
    expect(data.join()).toContain(Buffer.from('in the clear').toString('hex'));
    expect(messages.join().split(',')).toEqual(expect.arrayContaining(['1', '2', '8', '11', '15', '20']));
    expect(faults.flat()).toEqual([]);
  });
});

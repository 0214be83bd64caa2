import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Agent, connect, connectionOf, createServer, fetch, type RequestListener } from '../../src/http3/index.js';
import { QpackDecoder } from '../../src/http3/qpack/decoder.js';
import { QpackEncoder } from '../../src/http3/qpack/encoder.js';
import { createCertificate } from '../../src/index.js';
import { HOST, isMissing, runGtlsclient, startCaddy, startGtlsserver, temporaryDirectory } from './peers.js';

const content = randomBytes(10_000_000);

/** Counts the field sections that refer to the dynamic table, which are those whose first byte is not zero. */
function watchDynamicTable() {
  const encode = vi.spyOn(QpackEncoder.prototype, 'encode');
  const decode = vi.spyOn(QpackDecoder.prototype, 'decode');
  onTestFinished(() => void vi.restoreAllMocks());
  return () => ({
    sent: encode.mock.results.filter(({ value }) => (value as Buffer)[0] !== 0).length,
    received: decode.mock.calls.filter(([, section]) => section[0] !== 0).length,
  });
}

describe.skipIf(isMissing('gtlsclient'))('gtlsclient', () => {
  async function serve(listener: RequestListener) {
    const { cert, key } = await createCertificate();
    const server = createServer({ cert, key }, listener);
    await server.listen(0, HOST);
    onTestFinished(() => server.destroy());
    return server.address().port;
  }

  test('downloads, and asks with HEAD', async () => {
    const port = await serve((_, res) => res.setHeader('content-length', content.length).end(content));
    const directory = temporaryDirectory();
    await runGtlsclient(port, ['/file'], ['--quiet', '--download', directory]);
    expect(readFileSync(join(directory, 'file')).equals(content)).toBe(true);
    expect(await runGtlsclient(port, ['/file'], ['--no-quic-dump', '-m', 'HEAD'])).toContain(
      `[content-length: ${content.length}]`,
    );
  });

  test('uploads', async () => {
    let received: Buffer | undefined;
    const port = await serve(async (req, res) => {
      received = await buffer(req);
      res.end();
    });
    const file = join(temporaryDirectory(), 'file');
    writeFileSync(file, content);
    await runGtlsclient(port, ['/'], ['--quiet', '-m', 'PUT', '--data', file]);
    expect(received?.equals(content)).toBe(true);
  });

  test('makes 1,000 requests on one connection, with the dynamic table in use', async () => {
    const dynamicSections = watchDynamicTable();
    const connections = new Set();
    const port = await serve((req, res) => {
      connections.add(connectionOf(req));
      res.setHeader('x-repeated', 'the same each time').end('ok');
    });
    const output = await runGtlsclient(port, ['/'], ['--no-quic-dump', '--nstreams', '1000']);
    expect(output.match(/\[x-repeated: the same each time\]/g)).toHaveLength(1000);
    expect(connections.size).toBe(1);
    expect(dynamicSections().sent).toBeGreaterThan(500);
    expect(dynamicSections().received).toBeGreaterThan(500);
  });
});

describe.each([
  ['gtlsserver', startGtlsserver],
  ['caddy', startCaddy],
] as const)('%s', (name, start) => {
  test.skipIf(isMissing(name))('serves the low-level client', async () => {
    const { root, port, ca } = await start();
    writeFileSync(join(root, 'file'), content);
    const session = await connect({ host: HOST, port, ca });
    onTestFinished(() => session.destroy());
    expect((await buffer(session.request({ path: '/file' }))).equals(content)).toBe(true);
    const head = await session.request({ method: 'HEAD', path: '/file' }).resume().response;
    expect(head).toMatchObject({ status: 200, headers: { 'content-length': String(content.length) } });
    expect((await session.request({ path: '/missing' }).resume().response).status).toBe(404);
    await session.close();
  });

  test.skipIf(isMissing(name))('serves fetch, with the dynamic table if it has one', async () => {
    const { root, url, pin } = await start();
    const page = 'compressible '.repeat(1000);
    writeFileSync(join(root, 'page.html'), page);
    const dynamicSections = watchDynamicTable();
    const agent = new Agent({ pin });
    onTestFinished(() => agent.destroy());
    for (let round = 0; round < 10; round++) {
      const pages = Array.from({ length: 10 }, async () => (await fetch(`${url}/page.html`, { agent })).text());
      expect(await Promise.all(pages)).toEqual(Array(10).fill(page));
    }
    // Caddy announces a table of no capacity, and uses none.
    const { sent, received } = dynamicSections();
    expect([sent > 50, received > 50]).toEqual(name === 'caddy' ? [false, false] : [true, true]);
  });
});

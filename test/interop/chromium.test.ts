// Debian's Chromium against our HTTP/3 and WebTransport servers, on loopback.
import { existsSync, readFileSync } from 'node:fs';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { delimiter, join } from 'node:path';
import { chromium, type Browser, type Page } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { certificatePin, createCertificate } from '../../src/index.js';
import {
  createBrowserCertificate,
  createServer,
  type ServerOptions,
  type WebTransportSession,
} from '../../src/webtransport/index.js';
import { echo, next, send } from '../webtransport/support.js';
import { HOST } from './peers.js';

const executablePath = (process.env.PATH ?? '')
  .split(delimiter)
  .map((directory) => join(directory, 'chromium'))
  .find((path) => existsSync(path));

const RESOURCES = Array.from({ length: 50 }, (_, index) => `/resource/${index}.js`);
const SCRIPT = readFileSync(new URL('chromium-page.js', import.meta.url));

function servePage({ url = '' }: IncomingMessage, response: ServerResponse) {
  const scripts = [...RESOURCES, '/page.js'].map((path) => `<script src="${path}"></script>`);
  response.setHeader('content-type', `text/${url === '/' ? 'html' : 'javascript'}; charset=utf-8`);
  if (url === '/')
    response.end(`<!doctype html><link rel="icon" href="data:,"><script>var ran = []</script>${scripts.join('')}`);
  else response.end(url === '/page.js' ? SCRIPT : `/* ${'-'.repeat(20_000)} */ ran.push("${url}");`);
}

describe.skipIf(!executablePath && !process.env.CI)('Chromium', () => {
  let site: ReturnType<typeof createServer>;
  let origin: string;
  let browser: Browser | undefined;
  let page: Page;

  beforeAll(async () => {
    if (!executablePath) throw new Error('chromium is not on the PATH');
    const { cert, key } = await createCertificate();
    site = createServer({ cert, key, onSession: (request) => request.reject() }, servePage);
    await site.listen(0, HOST);
    origin = `https://${HOST}:${site.address().port}`;
    const args = [
      `--origin-to-force-quic-on=${new URL(origin).host}`,
      `--ignore-certificate-errors-spki-list=${Buffer.from(certificatePin(cert), 'hex').toString('base64')}`,
      `--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE ${HOST}`,
      '--no-proxy-server',
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
      '--disable-gpu',
    ];
    browser = await chromium.launch({ executablePath, args });
    page = await browser.newPage();
    await page.goto(origin);
  }, 90_000);

  afterAll(async () => {
    await browser?.close();
    await site?.destroy();
  });

  /** Runs one of the page's scenes against a server that the browser knows only by its certificate's hash. */
  async function play(scene: string, options: Pick<ServerOptions, 'onSession' | 'origins'>) {
    const { cert, key, hash } = await createBrowserCertificate();
    const server = createServer({ cert, key, origins: [origin], ...options });
    await server.listen(0, HOST);
    onTestFinished(() => server.destroy());
    return page.evaluate(
      `scenes.${scene}("https://${HOST}:${server.address().port}/room?id=1", [${hash.value.join()}])`,
    );
  }

  test('loads a page with 50 resources over h3', async () => {
    expect(await page.evaluate('ran')).toEqual(RESOURCES);
    const protocols = await page.evaluate(`performance.getEntries().flatMap((entry) => entry.nextHopProtocol ?? [])`);
    expect(protocols).toEqual(Array(RESOURCES.length + 2).fill('h3'));
  });

  test('runs streams of both kinds and datagrams, and closes with a code and a reason', async () => {
    let session!: WebTransportSession;
    let path = '';
    const result = await play('echo', {
      async onSession(request) {
        path = request.path;
        session = request.accept({ protocol: request.protocols.at(-1) });
        echo(session);
        await send((await session.createBidirectionalStream()).writable, 'hello');
      },
    });
    expect(result).toEqual({
      protocol: 'chat',
      largeIsIntact: true,
      echoed: 300,
      unidirectional: 'one way',
      greeting: 'hello',
      datagram: 'ping',
    });
    expect([path, session.draft]).toEqual(['/room?id=1', 'draft-02']);
    expect(await session.closed).toEqual({ closeCode: 4_000_000_000, reason: 'adiós' });
  });

  test("gets a stream's error code back, and hears the server's close", async () => {
    const result = await play('errors', {
      async onSession(request) {
        const session = request.accept();
        const { readable, writable } = await next(session.incomingBidirectionalStreams);
        await readable.pipeTo(writable).catch(() => undefined);
        await next(session.datagrams.readable);
        session.close({ closeCode: 7, reason: 'fertig ✓' });
      },
    });
    expect(result).toEqual({
      reset: { name: 'WebTransportError', source: 'stream', streamErrorCode: 200 },
      closed: { closeCode: 7, reason: 'fertig ✓' },
    });
  });

  test('is refused where its origin is not listed', async () => {
    const seen: string[] = [];
    const result = await play('refused', {
      origins: (each) => (seen.push(each), false),
      onSession: (request) => request.accept(),
    });
    expect(result).toMatchObject({ name: 'WebTransportError', source: 'session' });
    expect(seen).toEqual([origin]);
  });
});

import { execFile } from 'node:child_process';
import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { connect as connectHttp2, type IncomingHttpHeaders } from 'node:http2';
import { Agent as HttpsAgent, get } from 'node:https';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import express from 'express';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createServer, type RequestListener, type ServerOptions } from '../../src/http3/index.js';
import { createCertificate } from '../../src/index.js';
import { nextEvent, pattern } from './support.js';

const { cert, key, pin } = await createCertificate();

async function serve(listener: RequestListener, options: Partial<ServerOptions> = {}) {
  const server = createServer({ cert, key, tcp: true, ...options }, listener);
  await server.listen(0, '127.0.0.1');
  onTestFinished(() => server.destroy());
  const { port } = server.address();
  return { server, port, url: `https://127.0.0.1:${port}` };
}

function http2(url: string) {
  const session = connectHttp2(url, { ca: cert }).on('error', () => undefined);
  onTestFinished(() => session.destroy());
  return session;
}

const http1 = (url: string) =>
  nextEvent<IncomingMessage>(get(url, { agent: new HttpsAgent({ ca: cert, keepAlive: true }) }), 'response');

describe('the TCP side', () => {
  const app = express().all('/', express.json(), (req, res) =>
    res.json({ http: req.httpVersion, ip: req.ip, body: req.body as unknown }),
  );

  test('runs Express over HTTP/2 and HTTP/1.1, with Alt-Svc', async () => {
    const { url, port } = await serve(app);
    const altSvc = `h3=":${port}"; ma=86400`;
    const session = http2(url);
    const stream = session.request({ ':method': 'POST', 'content-type': 'application/json' }).end('[1]');
    expect(await nextEvent<IncomingHttpHeaders>(stream, 'response')).toMatchObject({
      ':status': 200,
      'alt-svc': altSvc,
    });
    expect(JSON.parse(await text(stream))).toEqual({ http: '2.0', ip: '127.0.0.1', body: [1] });
    expect(await text(session.request({ ':method': 'HEAD' }))).toBe('');

    const response = await http1(url);
    expect(response.headers['alt-svc']).toBe(altSvc);
    expect(JSON.parse(await text(response))).toMatchObject({ http: '1.1' });
  });

  test('streams with trailers over HTTP/2, and resets a response that fails', async () => {
    const { url } = await serve((req, res) => {
      if (req.url === '/fail') return res.write('half', () => res.destroy());
      res.addTrailers({ 'x-sum': '1' });
      return req.pipe(res);
    });
    const session = http2(url);
    const stream = session.request({ ':method': 'POST' }).end('x'.repeat(500_000));
    const trailers = nextEvent(stream, 'trailers');
    expect(await text(stream)).toHaveLength(500_000);
    expect(await trailers).toMatchObject({ 'x-sum': '1' });
    await expect(text(session.request({ ':path': '/fail' }))).rejects.toMatchObject({ code: 'ERR_HTTP2_STREAM_ERROR' });
  });

  test('answers an HTTP/2 upload that it does not read', async () => {
    const { url, server } = await serve((_, res) => res.writeHead(413).end('no'));
    const stream = http2(url).request({ ':method': 'POST' }).end(pattern(5_000_000));
    expect(String(await nextEvent(stream, 'data'))).toBe('no');
    await server.close();
  });

  test('finishes open requests before it closes', async () => {
    const { url, server } = await serve(() => undefined);
    const open: ServerResponse[] = [];
    const bodies = Promise.all([text(http2(url).request()), http1(url).then(text)]);
    await new Promise((resolve) => server.on('request', (_, res) => open.push(res) === 2 && resolve(0)));
    const closed = server.close();
    for (const res of open) setImmediate(() => res.end('done'));
    expect(await bodies).toEqual(['done', 'done']);
    await closed;
  });

  test('asks for a client certificate when QUIC does', async () => {
    const { url } = await serve(app, { requestCert: true, ca: cert });
    await expect(http1(url)).rejects.toThrow();
  });

  test('reports a port that is taken', async () => {
    const { port, server } = await serve(app);
    await expect(createServer({ cert, key }).listen(port, '127.0.0.1')).rejects.toMatchObject({ code: 'EADDRINUSE' });
    await Promise.all([once(server, 'close'), server.close()]);
  });
});

describe('a client process', () => {
  async function run(script: string) {
    const { url } = await serve((req, res) => res.end(pattern(req.url === '/large' ? 50_000_000 : 5)), { tcp: false });
    const prelude = `import { Agent, fetch } from 'mpquic/http3'; const url = '${url}', agent = new Agent({ pin: '${pin}' });`;
    const args = ['--input-type=module', '-e', prelude + script];
    return (await promisify(execFile)(process.execPath, args, { timeout: 20_000 })).stdout.trim();
  }

  test('lives while it waits for a response, and is not held by an idle pool or an unread body', async () => {
    const script = `await fetch(url, { agent }); console.log((await fetch(url + '/large', { agent })).status);`;
    expect(await run(script)).toBe('200');
  });

  test('loads no HTTP, zlib or fetch code of Node to use the low-level client', async () => {
    const script = `
      for await (const chunk of (await agent.session(url)).request());
      await agent.close();
      console.log(JSON.stringify(process.moduleLoadList.filter((name) => /NativeModule (https?2?|zlib|.*undici)$/.test(name))));`;
    expect(await run(script)).toBe('[]');
  });
});

import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { finished, pipeline } from 'node:stream/promises';
import { describe, expect, test } from 'vitest';
import { ErrorCode } from '../../src/http3/errors.js';
import { connectionOf, type ResponseHead } from '../../src/http3/index.js';
import { dataFrame, GET, headersFrame, nextEvent, openWith, pattern, POST, simulate, TWO_LINKS } from './support.js';

const MB = 1_000_000;

describe('requests and responses', () => {
  test('look as they do in node:http', () =>
    simulate(
      (req, res) => {
        const { method, url, httpVersion, headers } = req;
        res.setHeader('Set-Cookie', ['a=1', 'b=2']).writeHead(201, 'Made', { Connection: 'close', 'X-Latin': 'é' });
        res.end(JSON.stringify({ method, url, httpVersion, headers, alpn: connectionOf(req)?.alpn }));
      },
      async ({ session }) => {
        const stream = (await session()).request({
          path: '/a?b',
          authority: 'h.test',
          headers: { cookie: ['c=1', 'd=2'] },
        });
        expect(await stream.response).toEqual({
          status: 201,
          headers: { 'set-cookie': ['a=1', 'b=2'], 'x-latin': 'é', date: expect.stringMatching(/GMT$/) as string },
        });
        expect(JSON.parse(await text(stream))).toEqual({
          method: 'GET',
          url: '/a?b',
          httpVersion: '3.0',
          headers: { host: 'h.test', cookie: 'c=1; d=2' },
          alpn: 'h3',
        });
      },
    ));

  test('HEAD, 204 and 304 have no content', () =>
    simulate(
      (req, res) => res.writeHead(Number(req.url?.slice(1)), { 'content-length': 4 }).end('body'),
      async ({ session }) => {
        for (const [method, path] of [
          ['HEAD', '/200'],
          ['GET', '/204'],
          ['GET', '/304'],
        ]) {
          const stream = (await session()).request({ method, path });
          expect((await stream.response).headers['content-length']).toBe('4');
          expect(await text(stream)).toBe('');
        }
      },
    ));

  test('content streams both ways at once, over two lossy paths', () =>
    simulate(
      { listener: (req, res) => pipeline(req, res), links: TWO_LINKS.map((link) => ({ ...link, loss: 0.02 })) },
      async ({ session }) => {
        const stream = (await session()).request({ method: 'POST' });
        const pieces = [0, 7, 70_000, 2 * MB].map(pattern);
        Readable.from(pieces).pipe(stream);
        expect((await buffer(stream)).equals(Buffer.concat(pieces))).toBe(true);
      },
    ));

  test('trailers and interim responses', () =>
    simulate(
      async (req, res) => {
        res.writeEarlyHints({ link: '</a.css>; rel=preload' });
        const body = await text(req);
        res.addTrailers({ 'x-echo': req.trailers['x-sum'] });
        res.end(body);
      },
      async ({ session }) => {
        const stream = (await session()).request({ method: 'PUT', headers: { expect: '100-continue' } });
        const interim: number[] = [];
        stream.on('information', ({ status }: ResponseHead) => interim.push(status));
        await once(stream, 'information');
        stream.addTrailers({ 'x-sum': '42' });
        expect(await text(stream.end('body'))).toBe('body');
        expect(interim).toEqual([100, 103]);
        expect(stream.trailers).toEqual({ 'x-echo': '42' });
      },
    ));

  test('a reader that stops holds the writer back, and does not time out', () => {
    let writtenBytes = 0;
    function* endless() {
      for (const chunk = pattern(65_536); ; writtenBytes += chunk.length) yield chunk;
    }
    return simulate(
      { listener: (_, res) => Readable.from(endless()).pipe(res), agent: { maxReceiveWindowBytes: MB } },
      async ({ sim, session }) => {
        const stream = (await session()).request();
        await sim.sleep(300_000);
        const heldAtBytes = writtenBytes;
        expect(heldAtBytes).toBeLessThan(8 * MB);
        stream.resume();
        await sim.sleep(500);
        expect(writtenBytes).toBeGreaterThan(heldAtBytes + MB);
      },
    );
  });

  test('an upload that is answered unread is stopped, and the answer arrives', () =>
    simulate(
      (_, res) => res.writeHead(413).end('too large'),
      async ({ session }) => {
        const client = await session();
        const stream = client.request({ method: 'POST' }).end(pattern(20 * MB));
        await once(stream, 'stopSending');
        expect(await text(stream)).toBe('too large');
        await client.close();
        expect(client.connection.stats().bytesSent).toBeLessThan(MB);
      },
    ));

  test('a handler that stops reading an upload can still answer it', () =>
    simulate(
      async (req, res) => {
        let bytes = 0;
        for await (const chunk of req) if ((bytes += (chunk as Buffer).length) > 100_000) break;
        res.writeHead(413).end('too large');
      },
      async ({ server, fetch }) => {
        expect(await (await fetch('/', { method: 'PUT', body: pattern(5 * MB) })).text()).toBe('too large');
        await server.close();
      },
    ));

  test('a small request that goes unread still ends, and its addresses outlive the connection', () =>
    simulate(
      (_, res) => res.end(),
      async ({ server, session }) => {
        const client = await session();
        client.request({ method: 'POST' }).end('small').resume();
        const req = await nextEvent<IncomingMessage>(server, 'request');
        await finished(req);
        await server.destroy();
        expect([req.complete, req.socket.remoteAddress]).toEqual([true, client.connection.localAddress]);
      },
    ));

  test('a cancelled request closes its req and res', () =>
    simulate(
      () => undefined,
      async ({ server, session }) => {
        const stream = (await session()).request({ method: 'POST' });
        const [req, res] = (await once(server, 'request')) as [IncomingMessage, ServerResponse];
        stream.destroy();
        const outcomes = await Promise.allSettled([text(req), finished(res)]);
        expect(outcomes).toMatchObject([
          { reason: { code: 'ECONNRESET' } },
          { reason: { code: 'ERR_STREAM_PREMATURE_CLOSE' } },
        ]);
      },
    ));

  test('repeated fields shrink to a few bytes, both ways', () =>
    simulate(
      (req, res) => res.setHeader('x-long', req.headers['x-long'] ?? '').end(),
      async ({ fetch, session }) => {
        const headers = { 'x-long': '#'.repeat(900) };
        for (let count = 0; count < 3; count++) await fetch('/', { headers });
        const { connection } = await session();
        const before = connection.stats();
        for (let count = 0; count < 50; count++)
          expect((await fetch('/', { headers })).headers.get('x-long')).toHaveLength(900);
        expect(connection.stats().bytesSent - before.bytesSent).toBeLessThan(50 * 300);
        expect(connection.stats().bytesReceived - before.bytesReceived).toBeLessThan(50 * 300);
      },
    ));
});

describe('a handler that fails', () => {
  test.each<[string, (res: ServerResponse) => unknown]>([
    ['throws', () => JSON.parse('{') as unknown],
    ['rejects', () => Promise.reject(new Error('no'))],
    ['sets a header with CR LF', (res) => res.setHeader('x', 'a\r\nb: c')],
    ['sets a trailer with LF', (res) => res.addTrailers({ x: 'a\nb' })],
  ])('gives a 500 if it %s, and the server lives', (_, fail) =>
    simulate(
      (req, res) => (req.url === '/ok' ? res.end('ok') : fail(res.setHeader('x-secret', '1'))),
      async ({ server, fetch }) => {
        const reported = nextEvent(server, 'handlerError');
        const response = await fetch('/');
        expect([response.status, response.headers.has('x-secret')]).toEqual([500, false]);
        expect(await reported).toBeInstanceOf(Error);
        expect(await (await fetch('/ok')).text()).toBe('ok');
      },
    ),
  );

  test('resets a response that it had begun', () =>
    simulate(
      (_, res) => {
        res.write('half');
        throw new Error('no');
      },
      async ({ server, session }) => {
        server.on('handlerError', () => undefined);
        await expect(text((await session()).request())).rejects.toMatchObject({
          errorCode: ErrorCode.H3_INTERNAL_ERROR,
        });
      },
    ));
});

describe('priorities', () => {
  const bulk = (req: IncomingMessage, res: ServerResponse) => res.end(pattern(MB));

  test.each([
    ['the header', [{ urgency: 5 }, { urgency: 3 }, { urgency: 1 }], undefined, [2, 1, 0]],
    ['order of request', [{}, {}, {}], undefined, [0, 1, 2]],
    ['PRIORITY_UPDATE', [{}, {}, {}], 2, [2, 0, 1]],
  ])('responses finish by %s', (_, priorities, promoted, expected) =>
    simulate(bulk, async ({ sim, session }) => {
      const client = await session();
      const order: number[] = [];
      const streams = priorities.map((priority) => client.request({ priority }));
      const done = streams.map((stream, place) => buffer(stream).then(() => order.push(place)));
      await sim.sleep(30);
      if (promoted) streams[promoted].setPriority({ urgency: 0 });
      await Promise.all(done);
      expect(order).toEqual(expected);
    }),
  );
});

describe('shutdown', () => {
  test('GOAWAY lets an open request finish and refuses one that crosses it', () =>
    simulate(
      () => undefined,
      async ({ sim, server, session }) => {
        const client = await session();
        const open = client.request();
        const [, res] = (await once(server, 'request')) as [unknown, ServerResponse];
        const closed = Promise.all([server.close(), nextEvent(client, 'close')]);
        await expect(client.request().response).rejects.toMatchObject({ code: 'ERR_HTTP3_REJECTED' });
        await sim.sleep(1000);
        res.end(pattern(MB));
        expect(await buffer(open)).toHaveLength(MB);
        expect(await closed).toEqual([undefined, undefined]);
      },
    ));

  test('a signal cuts it short', () =>
    simulate(
      () => undefined,
      async ({ sim, server, session }) => {
        const open = (await session()).request();
        await once(server, 'request');
        const patience = new AbortController();
        sim.at(sim.nowMs + 500, () => patience.abort());
        await server.close({ signal: patience.signal });
        await expect(open.response).rejects.toMatchObject({ errorCode: ErrorCode.H3_NO_ERROR });
      },
    ));

  test.each(['session', 'agent'])("an abort cuts off what a client's %s is waiting for as it closes", (closer) =>
    simulate(
      () => undefined,
      async ({ sim, server, session, agent }) => {
        const client = await session();
        const failure = client.request().response.catch((error: unknown) => error);
        await once(server, 'request');
        const patience = new AbortController();
        const abortMs = sim.nowMs + 500;
        sim.at(abortMs, () => patience.abort());
        await (closer === 'agent' ? agent : client).close({ signal: patience.signal });
        expect(sim.nowMs).toBe(abortMs);
        expect(await failure).toMatchObject({ errorCode: ErrorCode.H3_NO_ERROR });
      },
    ),
  );
});

describe('timeouts', () => {
  const server = { headersTimeoutMs: 2000, bodyTimeoutMs: 5000, idleSessionTimeoutMs: 8000 };

  test.each([
    ['headers', headersFrame(...GET).subarray(0, 5), 2000],
    ['content', Buffer.concat([headersFrame(...POST), dataFrame('some')]), 5000],
  ])('a client that stalls in its %s is reset', (_, bytes, timeoutMs) =>
    simulate({ server, listener: (req) => req.resume() }, async ({ sim, raw }) => {
      const stream = await openWith(await raw(), bytes);
      const startMs = sim.nowMs;
      expect(
        await nextEvent(
          stream.on('stopSending', () => undefined),
          'reset',
        ),
      ).toBe(ErrorCode.H3_REQUEST_INCOMPLETE);
      expect(sim.nowMs - startMs).toBeGreaterThanOrEqual(timeoutMs);
      expect(sim.nowMs - startMs).toBeLessThan(timeoutMs + 1100);
    }),
  );

  test('a slow handler is waited for, and then the unused connection is closed', () =>
    simulate({ server, listener: () => undefined }, async ({ sim, server, session }) => {
      const client = await session();
      const stream = client.request();
      const [, res] = (await once(server, 'request')) as [unknown, ServerResponse];
      await sim.sleep(100_000);
      res.end('late');
      expect(await text(stream)).toBe('late');
      const idleFromMs = sim.nowMs;
      expect(await nextEvent(client, 'close')).toBeUndefined();
      expect(sim.nowMs - idleFromMs).toBeLessThan(9100);
    }));

  test('res.setTimeout', () =>
    simulate(
      (_, res) => res.setTimeout(700, () => res.writeHead(503).end()),
      async ({ fetch }) => expect((await fetch('/')).status).toBe(503),
    ));
});

test('requests past the stream limit wait their turn, and leave nothing behind', () =>
  simulate(
    { listener: (req, res) => res.end(req.url), server: { maxBidirectionalStreams: 50 } },
    async ({ server, session }) => {
      const client = await session();
      const streams = Array.from({ length: 1000 }, (_, place) => client.request({ path: `/${place}` }));
      const cancelled = streams.splice(500, 100);
      for (const stream of cancelled) stream.destroy();
      const bodies = await Promise.all(streams.map(text));
      expect([new Set(bodies).size, bodies.at(-1), client.isIdle]).toEqual([900, '/999', true]);
      await server.close();
    },
  ));

test('early data may carry a GET, but a POST waits for the handshake', () =>
  simulate(
    {
      server: { earlyData: true },
      agent: { earlyData: true },
      listener: (req, res) => res.end(String(req.headers['early-data'])),
    },
    async ({ sim, agent, fetch }) => {
      await fetch('/');
      await sim.sleep(100);
      await agent.close();
      const responses = await Promise.all([fetch('/'), fetch('/', { method: 'POST' })]);
      expect(await Promise.all(responses.map((response) => response.text()))).toEqual(['1', 'undefined']);
    },
  ));

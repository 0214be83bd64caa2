import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { text } from 'node:stream/consumers';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import {
  connect,
  connectionOf,
  createServer,
  fetch as http3Fetch,
  type RequestListener,
  type Session,
} from '../../src/http3/index.js';
import { nextEvent, pattern, simulate } from './support.js';

/** Redirects if the query says so, and otherwise tells what it was asked. */
const mirror: RequestListener = async (req, res) => {
  const query = new URL(req.url ?? '', 'https://host').searchParams;
  const body = await text(req);
  if (query.has('status')) res.writeHead(Number(query.get('status')), { location: query.get('to') ?? req.url }).end();
  else res.end(JSON.stringify({ method: req.method, body, ...req.headers }));
};

const streamed = (...chunks: (string | Buffer)[]): RequestInit => ({
  method: 'POST',
  body: new Blob(chunks).stream(),
  duplex: 'half',
});

test('gives a standard Response, on one connection for all', () =>
  simulate(mirror, async ({ sim, agent, fetch }) => {
    const [first, second] = await Promise.all([
      fetch('/a?b#c'),
      http3Fetch(new Request(sim.url, { method: 'PUT', body: 'é' }), { agent }),
    ]);
    expect(first).toBeInstanceOf(Response);
    expect([first.status, first.url, first.redirected]).toEqual([200, `${sim.url}/a?b`, false]);
    expect(await second.json()).toMatchObject({ method: 'PUT', body: 'é', 'content-type': 'text/plain;charset=UTF-8' });
    expect(connectionOf(first)).toBe(connectionOf(second));
    expect(connectionOf(first)?.paths).toHaveLength(1);
  }));

test('states the length of a body that has one', () =>
  simulate(mirror, async ({ fetch }) => {
    for (const body of ['a=1', new Blob(['a=1']), Buffer.from('a=1'), new URLSearchParams({ a: '1' })]) {
      expect(await (await fetch('/', { method: 'POST', body })).json()).toMatchObject({
        body: 'a=1',
        'content-length': '3',
      });
    }
  }));

test('streams both ways at once with a Request handler', () =>
  simulate({ server: { fetch: (request) => new Response(request.body) } }, async ({ fetch }) => {
    const { readable, writable } = new TransformStream<Buffer, Buffer>();
    const writer = writable.getWriter();
    void writer.write(Buffer.from('ping'));
    const reader = (await fetch('/', { method: 'POST', body: readable, duplex: 'half' })).body?.getReader();
    expect(String((await reader?.read())?.value)).toBe('ping');
    await writer.close();
    expect((await reader?.read())?.done).toBe(true);
  }));

describe('redirects', () => {
  test.each([
    [301, 'GET', ''],
    [302, 'GET', ''],
    [303, 'GET', ''],
    [307, 'POST', 'body'],
    [308, 'POST', 'body'],
  ])('%d turns a POST into a %s', (status, method, body) =>
    simulate(mirror, async ({ sim, fetch }) => {
      const response = await fetch(`/?status=${status}&to=/end`, streamed('bo', 'dy'));
      expect([response.url, response.redirected]).toEqual([`${sim.url}/end`, true]);
      expect(await response.json()).toMatchObject({ method, body });
    }),
  );

  test('credentials do not follow to another origin', () =>
    simulate(mirror, async ({ sim, fetch }) => {
      const other = createServer(sim.serverOptions, mirror);
      await other.listen(4434);
      const headers = { authorization: 'secret', cookie: 'secret', 'x-other': 'kept' };
      expect(await (await fetch('/?status=302&to=/', { headers })).json()).toMatchObject(headers);
      const seen = await (await fetch(`/?status=302&to=${sim.url.replace('4433', '4434')}`, { headers })).text();
      expect(seen).toContain('kept');
      expect(seen).not.toContain('secret');
      await other.destroy();
    }));

  test('can be returned or refused, and must end', () =>
    simulate(mirror, async ({ fetch }) => {
      expect((await fetch('/?status=302', { redirect: 'manual' })).status).toBe(302);
      await expect(fetch('/?status=302', { redirect: 'error' })).rejects.toThrow('redirected');
      await expect(fetch('/?status=302')).rejects.toThrow('too many redirects');
      await expect(fetch('/?status=302&to=http://plain.test/')).rejects.toThrow('https:');
      await expect(fetch('/?status=307&to=/', streamed(pattern(2_000_000)))).rejects.toThrow('body again');
    }));
});

describe('content codings', () => {
  const coded =
    (coding: string, bytes: Buffer): RequestListener =>
    (_, res) =>
      res.setHeader('content-encoding', coding).end(bytes);

  test.each([
    ['gzip', gzipSync('plain')],
    ['deflate', deflateSync('plain')],
    ['gzip, BR', brotliCompressSync(gzipSync('plain'))],
    ['unknown', Buffer.from('plain')],
  ])('%s', (coding, bytes) =>
    simulate(coded(coding, bytes), async ({ fetch }) => expect(await (await fetch('/')).text()).toBe('plain')),
  );

  test('coded content that is cut short is an error', () =>
    simulate(coded('gzip', gzipSync('plain').subarray(0, -6)), async ({ fetch }) => {
      await expect((await fetch('/')).text()).rejects.toMatchObject({ code: 'Z_BUF_ERROR' });
    }));
});

describe('aborting', () => {
  test('one of 100 parallel requests is aborted: the other 99 finish', () =>
    simulate(
      (_, res) => res.end(pattern(50_000)),
      async ({ fetch }) => {
        const controller = new AbortController();
        const outcomes = await Promise.allSettled(
          Array.from({ length: 100 }, async (_, place) => {
            const response = await fetch('/', { signal: place === 50 ? controller.signal : undefined });
            if (place === 50) controller.abort();
            return Buffer.from(await response.arrayBuffer()).equals(pattern(50_000));
          }),
        );
        expect(outcomes.splice(50, 1)).toMatchObject([{ reason: { name: 'AbortError' } }]);
        expect(outcomes).toEqual(Array(99).fill({ status: 'fulfilled', value: true }));
      },
    ));

  test('during a shared handshake harms no other request', () =>
    simulate(mirror, async ({ sim, fetch }) => {
      const controller = new AbortController();
      sim.at(sim.nowMs + 5, () => controller.abort('reason'));
      const outcomes = await Promise.allSettled([fetch('/', { signal: controller.signal }), fetch('/')]);
      expect(outcomes).toMatchObject([{ reason: 'reason' }, { value: { status: 200 } }]);
    }));

  test("cancelling the body aborts the handler's signal", () => {
    let aborted: Promise<unknown> | undefined;
    const handler = (request: Request) => {
      aborted = nextEvent(request.signal as unknown as NodeJS.EventEmitter, 'abort');
      return new Response(new ReadableStream(), { headers: { 'content-type': 'text/event-stream' } });
    };
    return simulate({ server: { fetch: handler } }, async ({ fetch }) => {
      await (await fetch('/')).body?.cancel();
      expect(await aborted).toBeInstanceOf(Event);
    });
  });
});

describe('the pool', () => {
  test('sends a request that GOAWAY refused again, on a new connection', () =>
    simulate(mirror, async ({ server, fetch }) => {
      const accepted = nextEvent<Session>(server, 'session');
      const first = await fetch('/');
      void (await accepted).close();
      const second = await fetch('/', streamed('once'));
      expect(await second.json()).toMatchObject({ body: 'once' });
      expect(connectionOf(second)).not.toBe(connectionOf(first));
    }));

  test('does not repeat a request that the server may have acted on', () =>
    simulate(
      () => undefined,
      async ({ server, fetch }) => {
        const response = fetch('/', { method: 'POST' });
        ((await once(server, 'request'))[1] as ServerResponse).destroy();
        await expect(response).rejects.toMatchObject({ name: 'TypeError', cause: { code: 'ERR_HTTP3_RESET' } });
      },
    ));

  test('closes an unused connection, and resumes it later', () =>
    simulate(mirror, async ({ sim, fetch }) => {
      const first = connectionOf(await fetch('/'));
      await sim.sleep(31_000);
      expect(first?.closed).toBe(true);
      expect(connectionOf(await fetch('/'))?.resumed).toBe(true);
    }));

  test('says within 5 s that UDP is blocked, and connects when it is not', () =>
    simulate(mirror, async ({ sim, fetch }) => {
      sim.links[0].set({ loss: 1 });
      const startMs = sim.nowMs;
      await expect(fetch('/')).rejects.toMatchObject({
        message: expect.stringContaining('UDP') as string,
        cause: { code: 'ERR_QUIC_HANDSHAKE_TIMEOUT' },
      });
      expect(sim.nowMs - startMs).toBeLessThan(5000);
      sim.links[0].set({ loss: 0 });
      expect((await fetch('/')).ok).toBe(true);
    }));
});

test('names a server by its IPv6 address, however the host was written', () =>
  simulate(
    (req, res) => res.end(req.headers.host),
    async ({ sim }) => {
      for (const host of ['fd00:9::1', '[fd00:9::1]']) {
        const session = await connect({ ...sim.clientOptions, host });
        expect(await text(session.request({ path: '/' }))).toBe('[fd00:9::1]:4433');
        session.destroy();
      }
    },
  ));

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Agent, connectionOf, createServer, fetch, type RequestListener } from '../../src/http3/index.js';
import { createCertificate } from '../../src/index.js';
import { nextEvent, simulate, TWO_LINKS } from './support.js';

async function load<App>(name: string): Promise<App> {
  return ((await import(new URL(`../../examples/${name}-app.js`, import.meta.url).href)) as { app: App }).app;
}

const express = await load<RequestListener>('express');
const hono = await load<{ fetch: (request: Request) => Response }>('hono');

const json = (body: RequestInit['body']): RequestInit => ({
  method: 'POST',
  headers: { 'content-type': 'application/json' },
  body,
  duplex: 'half',
});

describe.each([
  ['express', { listener: express }],
  ['hono', { server: { fetch: hono.fetch } }],
])('the %s example', (name, setup) => {
  test('routes, sets cookies and reads JSON of unstated length', () =>
    simulate(setup, async ({ fetch }) => {
      const response = await fetch('/hello/w%C3%B6rld');
      expect(await response.json()).toMatchObject({ hello: 'wörld' });
      expect(response.headers.getSetCookie()).toEqual(['visited=yes; Path=/']);
      expect((await fetch('/hello/x', { method: 'HEAD' })).status).toBe(200);
      expect((await fetch('/nowhere', json('{}'))).status).toBe(404);
      expect(await (await fetch('/echo', json(new Blob(['[1]']).stream()))).json()).toEqual([1]);
    }));

  test('works over two paths with one cut', () =>
    simulate({ ...setup, links: TWO_LINKS }, async ({ sim, fetch }) => {
      const body = JSON.stringify({ text: 'x'.repeat(3_000_000) });
      const cutAtMs = sim.nowMs + 300;
      sim.at(cutAtMs, () => sim.links[0].set({ loss: 1 }));
      const response = await fetch('/echo', json(body));
      expect((await response.text()) === body).toBe(true);
      expect(sim.nowMs).toBeGreaterThan(cutAtMs);
      expect(
        connectionOf(response)
          ?.stats()
          .paths.filter((path) => path.bytesSent > 100_000),
      ).toHaveLength(2);
    }));

  test('runs as a program, and ends by itself when told to', async () => {
    const child = spawn(process.execPath, [`examples/${name}.js`, '0'], { stdio: ['ignore', 'pipe', 'inherit'] });
    onTestFinished(() => void child.kill('SIGKILL'));
    const [, , url, , pin] = String(await nextEvent(child.stdout, 'data')).split(' ');
    expect(await (await fetch(url, { agent: new Agent({ pin }) })).json()).toMatchObject({ hello: 'world' });
    child.kill('SIGTERM');
    expect(await once(child, 'exit')).toEqual([0, null]);
  });
});

test('Express serves static files, with ranges and conditions', async () => {
  const { cert, key, pin } = await createCertificate();
  const server = createServer({ cert, key }, express);
  await server.listen(0, '127.0.0.1');
  onTestFinished(() => server.destroy());
  const agent = new Agent({ pin });
  const get = (path: string, headers = {}) =>
    fetch(`https://127.0.0.1:${server.address().port}${path}`, { agent, headers });

  const source = readFileSync('examples/hono.js', 'utf8');
  const whole = await get('/source/hono.js');
  expect(await whole.text()).toBe(source);
  const part = await get('/source/hono.js', { range: 'bytes=3-8' });
  expect([part.status, await part.text()]).toEqual([206, source.slice(3, 9)]);
  expect((await get('/source/hono.js', { 'if-none-match': whole.headers.get('etag') })).status).toBe(304);
  expect(await (await get('/hello/x')).json()).toMatchObject({ http: '3.0', secure: true });
});

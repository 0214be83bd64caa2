import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { ErrorCode, type ErrorName } from '../../src/http3/errors.js';
import type { RequestListener } from '../../src/http3/index.js';
import { MAX_ABANDONED_REQUESTS } from '../../src/http3/limits.js';
import type { Connection, Stream } from '../../src/index.js';
import {
  closeCode,
  dataFrame,
  GET,
  headersFrame,
  hex,
  openWith,
  POST,
  rawRequest,
  simulate,
  simulateRawServer,
} from './support.js';

const echo: RequestListener = (req, res) =>
  text(req).then(
    (body) => res.end(`[${body}]`),
    () => undefined,
  );

const CONTROL = '00 0400';

describe('a malformed request fails only its own stream (RFC 9114, section 4.1.2)', () => {
  test.each<[string, ...Buffer[]]>([
    ['an upper-case name', headersFrame(...GET, 'X-A', '1')],
    ['an empty name', headersFrame(...GET, '', '1')],
    ['CR LF in a value', headersFrame(...GET, 'x', 'a\r\nb: c')],
    ['NUL in a value', headersFrame(...GET, 'x', 'a\0')],
    ['a space in the path', headersFrame(...GET.with(7, '/ HTTP/1.1'))],
    ['a relative path', headersFrame(...GET.with(7, 'a'))],
    ['no path', headersFrame(...GET.slice(0, 6))],
    ['no method', headersFrame(...GET.slice(2))],
    ['userinfo', headersFrame(...GET.with(5, 'user@example.test'))],
    ['another host', headersFrame(...GET, 'host', 'other.test')],
    ['a repeated pseudo-header', headersFrame(...GET, ':path', '/')],
    ['a late pseudo-header', headersFrame(...GET.slice(0, 6), 'x', '1', ':path', '/')],
    ['a status', headersFrame(...GET, ':status', '200')],
    [':protocol without CONNECT', headersFrame(...GET, ':protocol', 'websocket')],
    ['CONNECT with a path', headersFrame(...GET.with(1, 'CONNECT'))],
    ['transfer-encoding', headersFrame(...POST, 'transfer-encoding', 'chunked')],
    ['te: gzip', headersFrame(...GET, 'te', 'gzip')],
    ['two lengths', headersFrame(...POST, 'content-length', '1', 'content-length', '2')],
    ['too little content', headersFrame(...POST, 'content-length', '5'), dataFrame('abc')],
    ['too much content', headersFrame(...POST, 'content-length', '2'), dataFrame('abc')],
    ['a pseudo-header in trailers', headersFrame(...POST), headersFrame(':path', '/')],
  ])('%s', (_, ...frames) =>
    simulate(echo, async ({ raw }) => {
      const connection = await raw();
      expect(await rawRequest(connection, ...frames)).toBe(ErrorCode.H3_MESSAGE_ERROR);
      expect(String(await rawRequest(connection, headersFrame(...POST), dataFrame('fine')))).toContain('[fine]');
    }),
  );
});

describe('the server closes the connection for', () => {
  const uni =
    (...streams: string[]) =>
    (connection: Connection) =>
      Promise.all(streams.map((bytes) => openWith(connection, hex(bytes), true)));
  const request =
    (...frames: Buffer[]) =>
    (connection: Connection) =>
      rawRequest(connection, ...frames);

  test.each<[string, ErrorName, (connection: Connection) => unknown]>([
    ['no SETTINGS', 'H3_MISSING_SETTINGS', uni('00 070100')],
    ['a second SETTINGS', 'H3_FRAME_UNEXPECTED', uni(`${CONTROL} 0400`)],
    ['a setting of HTTP/2', 'H3_SETTINGS_ERROR', uni('00 0402 0200')],
    ['a repeated setting', 'H3_SETTINGS_ERROR', uni('00 0404 0600 0600')],
    ['H3_DATAGRAM of 2', 'H3_SETTINGS_ERROR', uni('00 0402 3302')],
    ['a setting with no value', 'H3_FRAME_ERROR', uni('00 0401 06')],
    ['a huge SETTINGS', 'H3_EXCESSIVE_LOAD', uni('00 04 bfffffff')],
    ['DATA on the control stream', 'H3_FRAME_UNEXPECTED', uni(`${CONTROL} 0000`)],
    ['a GOAWAY that grows', 'H3_ID_ERROR', uni(`${CONTROL} 070101 070102`)],
    ['a GOAWAY with bytes left over', 'H3_FRAME_ERROR', uni(`${CONTROL} 07020000`)],
    ['a MAX_PUSH_ID that shrinks', 'H3_ID_ERROR', uni(`${CONTROL} 0d0102 0d0101`)],
    ['CANCEL_PUSH', 'H3_ID_ERROR', uni(`${CONTROL} 030100`)],
    ['PRIORITY_UPDATE for no request', 'H3_ID_ERROR', uni(`${CONTROL} 800f0700 01 02`)],
    ['a second control stream', 'H3_STREAM_CREATION_ERROR', uni(CONTROL, CONTROL)],
    ['a push stream', 'H3_STREAM_CREATION_ERROR', uni('01 00')],
    ['a bad encoder instruction', 'QPACK_ENCODER_STREAM_ERROR', uni('02 00')],
    ['a bad decoder instruction', 'QPACK_DECODER_STREAM_ERROR', uni('03 00')],
    ['an ended control stream', 'H3_CLOSED_CRITICAL_STREAM', async (c) => (await uni(CONTROL)(c))[0].end()],
    ['a stopped control stream', 'H3_CLOSED_CRITICAL_STREAM', (c) => c.once('stream', (s) => s.stopSending())],
    ['DATA before HEADERS', 'H3_FRAME_UNEXPECTED', request(dataFrame('a'))],
    ['DATA after trailers', 'H3_FRAME_UNEXPECTED', request(headersFrame(...POST), headersFrame(), dataFrame('a'))],
    ['a frame of HTTP/2', 'H3_FRAME_UNEXPECTED', request(hex('0600'))],
    ['a truncated frame', 'H3_FRAME_ERROR', request(headersFrame(...POST), hex('0005 61'))],
    ['a bad field section', 'QPACK_DECOMPRESSION_FAILED', request(hex('0103 000080'))],
    ['an empty datagram', 'H3_DATAGRAM_ERROR', (c) => c.sendDatagram(hex(''))],
    ['a Quarter Stream ID of 2^60', 'H3_DATAGRAM_ERROR', (c) => c.sendDatagram(hex('d000000000000000'))],
  ])('%s: %s', (_, name, misbehave) =>
    simulate(echo, async ({ raw }) => {
      const connection = await raw();
      const closed = closeCode(connection);
      await misbehave(connection);
      expect(await closed).toBe(ErrorCode[name]);
    }),
  );

  test('a flood of requests that are opened and reset', () => {
    let handled = 0;
    return simulate(
      () => handled++,
      async ({ sim, raw }) => {
        const connection = await raw();
        const closed = closeCode(connection);
        for (let round = 0; round < 30 && !connection.closed; round++) {
          const streams = await Promise.all(
            Array.from({ length: 100 }, () => openWith(connection, headersFrame(...GET))),
          ).catch(() => []);
          await sim.sleep(15);
          for (const stream of streams) stream.destroy();
        }
        expect(await closed).toBe(ErrorCode.H3_EXCESSIVE_LOAD);
        expect(handled).toBeLessThan(MAX_ABANDONED_REQUESTS + 400);
      },
    );
  });
});

describe('the server bears with', () => {
  test('unknown frames, settings and streams', () =>
    simulate(echo, async ({ raw }) => {
      const connection = await raw();
      await openWith(connection, hex('00 040b 2101 ffffffffffffffff01 2103aabbcc'), true);
      await openWith(connection, hex('21 aabb'), true);
      (await connection.openStream({ unidirectional: true })).end();
      const grease = hex('2102 aabb');
      const response = await rawRequest(
        connection,
        grease,
        headersFrame(...POST),
        grease,
        dataFrame(''),
        dataFrame('a'),
        grease,
      );
      expect(String(response)).toContain('[a]');
    }));

  test('a request that comes before its table entries', () =>
    simulate(echo, async ({ sim, raw }) => {
      const connection = await raw();
      const response = rawRequest(connection, hex('0106 0200 d4d7c1 80'), dataFrame('held'));
      await sim.sleep(500);
      await openWith(connection, hex('02 3fbd01 c00161'), true);
      expect(String(await response)).toContain('[held]');
    }));

  test('a stream with no request', () =>
    simulate(echo, async ({ raw }) => expect(await rawRequest(await raw())).toBe(ErrorCode.H3_REQUEST_INCOMPLETE)));

  test.each([
    ['as sent', { x: '#'.repeat(70_000) }],
    ['once decoded', { accept: Array<string>(2000).fill('*/*') }],
  ])('headers that are too large %s, answering 431', (_, headers) =>
    simulate(echo, async ({ session }) => {
      const client = await session();
      expect((await client.request({ headers: headers }).response).status).toBe(431);
      expect((await client.request().response).status).toBe(200);
    }),
  );
});

describe('the client', () => {
  const OK = [':status', '200'];
  const answerWith = (peer: Connection, frames: Buffer[]) =>
    peer.on('stream', (stream: Stream) => {
      if (!stream.unidirectional) stream.resume().end(Buffer.concat(frames));
    });

  test.each<[string, ErrorName, ...Buffer[]]>([
    ['no status', 'H3_MESSAGE_ERROR', headersFrame('x', '1')],
    ['status 101', 'H3_MESSAGE_ERROR', headersFrame(':status', '101')],
    ['LF in a value', 'H3_MESSAGE_ERROR', headersFrame(...OK, 'x', 'a\nb')],
    ['only an interim response', 'H3_MESSAGE_ERROR', headersFrame(':status', '103')],
    ['endless interim responses', 'H3_EXCESSIVE_LOAD', ...Array<Buffer>(100).fill(headersFrame(':status', '103'))],
    ['too little content', 'H3_MESSAGE_ERROR', headersFrame(...OK, 'content-length', '5'), dataFrame('abc')],
    ['too much content', 'H3_MESSAGE_ERROR', headersFrame(...OK, 'content-length', '2'), dataFrame('abc')],
    ['a truncated frame', 'H3_FRAME_ERROR', headersFrame(...OK), hex('0005 61')],
    ['a push', 'H3_ID_ERROR', hex('0503 000000')],
  ])('fails a response with %s: %s', (_, name, ...frames) =>
    simulateRawServer(async (session, peer) => {
      answerWith(peer, frames);
      await expect(text(session.request())).rejects.toMatchObject({ errorCode: ErrorCode[name] });
    }),
  );

  test.each<[string, ErrorName, string, boolean]>([
    ['a bidirectional stream', 'H3_STREAM_CREATION_ERROR', '00', false],
    ['MAX_PUSH_ID', 'H3_FRAME_UNEXPECTED', `${CONTROL} 0d0100`, true],
    ['a GOAWAY for no request', 'H3_ID_ERROR', `${CONTROL} 070101`, true],
  ])('closes the connection for %s: %s', (_, name, bytes, unidirectional) =>
    simulateRawServer(async (_session, peer) => {
      await openWith(peer, hex(bytes), unidirectional);
      expect(await closeCode(peer)).toBe(ErrorCode[name]);
    }),
  );

  test('holds a whole response until its table entries come', () =>
    simulateRawServer(async (session, peer, sim) => {
      answerWith(peer, [hex('0104 0200 d9 80'), dataFrame('held')]);
      const stream = session.request();
      await sim.sleep(500);
      await openWith(peer, hex('02 3fbd01 41780179'), true);
      expect(await stream.response).toEqual({ status: 200, headers: { x: 'y' } });
      expect(await text(stream)).toBe('held');
      await session.close();
    }));

  test('sends no extended CONNECT to a server that has not allowed it', () =>
    simulateRawServer(async (session, peer) => {
      await openWith(peer, hex(CONTROL), true);
      await expect(session.request({ protocol: 'x' }).response).rejects.toMatchObject({
        code: 'ERR_HTTP3_UNSUPPORTED',
      });
    }));

  test.each([
    { headers: { x: 'a\r\nb' } },
    { headers: { 'a b': '1' } },
    { headers: { x: '€' } },
    { path: '/a b' },
    { method: 'GE T' },
    { authority: 'a/b' },
    { priority: { urgency: 8 } },
  ])('refuses to send %j', (options) =>
    simulateRawServer((session) => {
      expect(() => session.request(options)).toThrow(TypeError);
      return Promise.resolve();
    }),
  );
});

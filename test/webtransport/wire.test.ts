// Each end against a peer that the test plays, with bytes worked out from drafts 02 and 16.
import { once } from 'node:events';
import { buffer, text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import * as http3 from '../../src/http3/index.js';
import type { Stream } from '../../src/index.js';
import { Simulation } from '../../src/sim/index.js';
import { fromWireCode, toWireCode } from '../../src/webtransport/errors.js';
import { WebTransport, WebTransportError, type WebTransportOptions } from '../../src/webtransport/index.js';
import * as limits from '../../src/webtransport/limits.js';
import { offeredProtocols } from '../../src/webtransport/protocols.js';
import { encodeClose } from '../../src/webtransport/wire.js';
import { closeCode, hex, nextEvent, openWith } from '../http3/support.js';
import { A } from '../support/pair.js';
import { next, send, simulate, type Scene } from './support.js';

type Settings = Record<number, number>;

const DRAFT_02 = { 0x2b603742: 1 };
const DRAFT_16 = { 0x2c7cf000: 1 };
const WITH_FLOW_CONTROL = { ...DRAFT_16, 0x2b61: 4, 0x2b64: 1, 0x2b65: 1 };
const [MESSAGE_ERROR, FLOW_CONTROL_ERROR, SESSION_GONE, BUFFERED_STREAM_REJECTED] = [
  0x10e, 0x045d4487, 0x170d7b68, 0x3994bd84,
];

/** An extension that only announces settings and collects streams, of which it has read the first two bytes. */
function bare(settings: Settings, streams: Stream[] = []): http3.Extension {
  return {
    settings: new Map(Object.entries(settings).map(([id, value]) => [Number(id), value])),
    unidirectionalStreamType: 0x54,
    bidirectionalStreamType: 0x41,
    onStream: (stream) => streams.push(stream),
  };
}

async function rawClient({ sim, sessions }: Scene, settings: Settings) {
  const streams: Stream[] = [];
  const peer = await http3.connect({ ...sim.clientOptions, extensions: [bare(settings, streams)] });
  const request = (protocol = settings === DRAFT_02 ? 'webtransport' : 'webtransport-h3') => peer.request({ protocol });
  const open = async () => {
    const connect = request();
    const { headers } = await connect.response;
    const heard = async () => (await sim.sleep(100), (connect.read() as Buffer | null) ?? hex(''));
    return { connect, headers, heard, session: sessions.at(-1)! };
  };
  const write = (bytes: string, unidirectional = true) => openWith(peer.connection, hex(bytes), unidirectional);
  return { peer, streams, request, open, write };
}

const errorCodeOf = async (stream: NodeJS.EventEmitter) =>
  (await nextEvent<{ errorCode: number }>(stream, 'error')).errorCode;

test.each([
  [0, 0x52e4a40fa8db],
  [29, 0x52e4a40fa8f8],
  [30, 0x52e4a40fa8fa],
  [0xff, 0x52e4a40fa9e2],
  [0xffff_ffff, 0x52e5ac983162],
])('the stream error code %d is %d on the wire', (streamErrorCode, wireCode) => {
  expect(toWireCode(new WebTransportError('', { streamErrorCode }))).toBe(wireCode);
  expect(fromWireCode(wireCode, '').streamErrorCode).toBe(streamErrorCode);
});

test.each([0x10c, 0x52e4a40fa8f9, 0x52e5ac983163, 2n ** 62n - 1n])(
  'the wire code %d is no code of the application',
  (wireCode) => {
    expect(fromWireCode(wireCode, '').streamErrorCode).toBeNull();
  },
);

test('a long reason is cut between characters', () => {
  expect(encodeClose({ closeCode: 1, reason: '€'.repeat(400) })).toEqual(hex(`00000001${'e282ac'.repeat(341)}`));
});

test.each([
  ['"a";q=1, "b"', ['a', 'b']],
  ['"a", b', []],
  ['"a', []],
])('the offer %s is %j', (field, protocols) => {
  expect(offeredProtocols({ 'wt-available-protocols': field })).toEqual(protocols);
});

describe('the server', () => {
  test.each([
    ['draft-02', DRAFT_02, { 'sec-webtransport-http3-draft': 'draft02' }],
    ['draft-16', DRAFT_16, {}],
  ])('speaks %s', (draft, settings, expectedHeaders) =>
    simulate({}, async (scene) => {
      const { peer, streams, open, request } = await rawClient(scene, settings);
      await text(peer.request());
      const { connect, headers, session } = await open();
      expect([session.draft, headers]).toEqual([draft, expectedHeaders]);
      expect(Object.fromEntries(peer.peerSettings!)).toMatchObject({
        ...DRAFT_02,
        ...DRAFT_16,
        0x08: 1,
        0x33: 1,
        0x2b61: 2 ** 24,
        0x2b64: 100,
        0x2b65: 100,
      });

      await send(await session.createUnidirectionalStream(), 'u');
      await send((await session.createBidirectionalStream()).writable, 'b');
      expect(await Promise.all(streams.map((stream) => buffer(stream)))).toEqual([hex('04 75'), hex('04 62')]);
      void send(session.datagrams.writable, 'd');
      expect(await nextEvent(peer.connection, 'datagram')).toEqual(hex('01 64'));
      expect(await errorCodeOf(request())).toBe(0x10b);

      // Without flow control its capsules mean nothing.
      connect.write(hex('990b4d3e 00'));
      await scene.sim.sleep(100);
      session.drain();
      session.close({ closeCode: 0x01020304, reason: 'é' });
      expect(await errorCodeOf(streams[1])).toBe(SESSION_GONE);
      expect(await buffer(connect)).toEqual(hex('800078ae 00  6843 06 01020304 c3a9'));
    }),
  );

  test('says where it is blocked, goes on when a limit rises, and raises its own', () =>
    simulate({ server: { sessionWindowBytes: 8, maxSessionStreams: 1 } }, async (scene) => {
      const { open, write, streams } = await rawClient(scene, WITH_FLOW_CONTROL);
      const { connect, heard, session } = await open();
      const sending = send(await session.createUnidirectionalStream(), 'abcdef');
      expect(await heard()).toEqual(hex('990b4d41 01 04'));
      const opening = session.createUnidirectionalStream();
      expect(await heard()).toEqual(hex('990b4d44 01 01'));
      connect.write(hex('990b4d3d 01 06  990b4d40 01 02'));
      await Promise.all([sending, opening]);
      expect(await buffer(streams[0])).toEqual(hex('00 616263646566'));

      // The header does not count, however long it is made.
      (await write('80000054 4000 0102030405060708')).end();
      expect(await heard()).toEqual(hex(''));
      await buffer(await next(session.incomingUnidirectionalStreams));
      expect(await heard()).toEqual(hex('990b4d3d 01 10  990b4d40 01 02'));
    }));

  test.each([
    ['a close without a code', '6843 03 000000', MESSAGE_ERROR],
    ['a reason that is not UTF-8', '6843 05 00000000 ff', MESSAGE_ERROR],
    ['a reason of 1,025 bytes', `6843 4405 00000000 ${'61'.repeat(1025)}`, MESSAGE_ERROR],
    ['a capsule after the close', '6843 04 00000000  800078ae 00', MESSAGE_ERROR],
    ['a drain with content', '800078ae 01 00', MESSAGE_ERROR],
    ['a limit with a byte to spare', '990b4d3d 02 0900', MESSAGE_ERROR],
    ['a limit below the setting', '990b4d3d 01 03', FLOW_CONTROL_ERROR],
    ['the same limit twice', '990b4d3f 01 05  990b4d3f 01 05', FLOW_CONTROL_ERROR],
    ['a stream limit above 2^60', '990b4d40 08 d000000000000001', FLOW_CONTROL_ERROR],
    ['a stream blocked above 2^60', '990b4d43 08 d000000000000001', FLOW_CONTROL_ERROR],
    ['WT_MAX_STREAM_DATA', '990b4d3e 02 0000', FLOW_CONTROL_ERROR],
  ])('resets a session for %s, and takes the next', (_, capsules, errorCode) =>
    simulate({}, async (scene) => {
      const { open } = await rawClient(scene, WITH_FLOW_CONTROL);
      const { connect } = await open();
      connect.write(hex(capsules));
      expect(await errorCodeOf(connect)).toBe(errorCode);
      expect((await open()).connect.id).toBe(4);
    }),
  );

  test.each([
    ['streams', ['4054 00', '4054 00', '4054 00']],
    ['data', ['4054 00 0102', '4054 00 030405']],
  ])('resets a session with too much of: %s', (_, streams) =>
    simulate({ server: { sessionWindowBytes: 4, maxSessionStreams: 2 } }, async (scene) => {
      const { open, write } = await rawClient(scene, WITH_FLOW_CONTROL);
      const { connect, session } = await open();
      for (const bytes of streams) await write(bytes);
      expect(await errorCodeOf(connect)).toBe(FLOW_CONTROL_ERROR);
      await expect(session.closed).rejects.toThrow('beyond a limit');
    }),
  );

  test('takes the end of the CONNECT stream as a close with no code, and refuses late streams', () =>
    simulate({}, async (scene) => {
      const { open, write } = await rawClient(scene, DRAFT_16);
      const { connect, session } = await open();
      connect.end();
      expect(await session.closed).toEqual({ closeCode: 0, reason: '' });
      expect(await errorCodeOf(await write('4054 00'))).toBe(SESSION_GONE);
    }));

  test('hears the code of a peer that stops reading as it closes', () =>
    simulate({}, async (scene) => {
      const { peer, open } = await rawClient(scene, DRAFT_16);
      const { connect, session } = await open();
      peer.connection.driver.core.context.control.send({ type: 'stop_sending', streamId: 0, errorCode: SESSION_GONE });
      connect.end(hex('6843 04 00000009'));
      expect(await session.closed).toEqual({ closeCode: 9, reason: '' });
    }));

  test('does not wait for ever for a peer to answer its close', () =>
    simulate({}, async (scene) => {
      const { connect, session } = await (await rawClient(scene, DRAFT_16)).open();
      session.close();
      expect(await errorCodeOf(connect)).toBe(SESSION_GONE);
    }));

  test('holds what comes before its session, up to the limits', () =>
    simulate({}, async (scene) => {
      const { peer, open, write } = await rawClient(scene, DRAFT_02);
      const refusals: unknown[] = [];
      for (let count = 0; count <= limits.MAX_EARLY_STREAMS; count++)
        (await write('4054 00 61')).on('stopSending', (code) => refusals.push(code));
      for (let count = 0; count <= limits.MAX_EARLY_DATAGRAMS; count++)
        peer.connection.sendDatagram(Uint8Array.of(0, count));
      await scene.sim.sleep(200);
      const { session } = await open();
      expect(refusals).toEqual([BUFFERED_STREAM_REJECTED]);
      expect(await next(await next(session.incomingUnidirectionalStreams))).toEqual(Uint8Array.of(0x61));
      expect(await next(session.datagrams.readable)).toEqual(Uint8Array.of(1));
      expect(await errorCodeOf(await write('4054 08'))).toBe(BUFFERED_STREAM_REJECTED);
    }));

  test('bounds the streams that the application does not take, where there is no flow control', () =>
    simulate({}, async (scene) => {
      const { open, write } = await rawClient(scene, DRAFT_02);
      await open();
      for (let count = 0; count < limits.MAX_UNTAKEN_STREAMS; count++) (await write('4054 00')).end();
      await scene.sim.sleep(200);
      expect(await errorCodeOf(await write('4054 00'))).toBe(BUFFERED_STREAM_REJECTED);
    }));

  test('keeps the sessions of one connection apart, and bounds them', () =>
    simulate({}, async (scene) => {
      const { open, write, request } = await rawClient(scene, WITH_FLOW_CONTROL);
      for (let count = 0; count < limits.MAX_SESSIONS; count++) await open();
      expect(await errorCodeOf(request())).toBe(0x10b);
      scene.sessions[0].close();
      (await write('4041 08 63', false)).end();
      expect(await text((await next(scene.sessions[2].incomingBidirectionalStreams)).readable)).toBe('c');
    }));

  test('takes a request for malformed if the settings do not go with it', () =>
    simulate({}, async (scene) => {
      expect(await errorCodeOf((await rawClient(scene, {})).request())).toBe(MESSAGE_ERROR);
      expect(await errorCodeOf((await rawClient(scene, DRAFT_02)).request('webtransport-h3'))).toBe(MESSAGE_ERROR);
    }));

  test('closes the connection for a session ID that no request can have', () =>
    simulate({}, async (scene) => {
      const { peer, write } = await rawClient(scene, DRAFT_16);
      await write('4054 02');
      expect(await closeCode(peer.connection)).toBe(0x108);
    }));
});

describe('the client', () => {
  function withRawServer(
    settings: Settings,
    options: WebTransportOptions,
    body: (client: WebTransport, server: http3.Server, sim: Simulation) => Promise<void>,
  ) {
    const sim = new Simulation({ links: [A], limitMs: 60_000 });
    return sim.run(async () => {
      const server = http3.createServer({ ...sim.serverOptions, extensions: [bare(settings)] });
      await server.listen();
      await body(new WebTransport(`${sim.url}/p?q`, { ...sim.clientOptions, ...options }), server, sim).finally(() =>
        server.destroy(),
      );
    });
  }

  test.each([
    ['draft-02', DRAFT_02, 'webtransport', { 'sec-webtransport-http3-draft02': '1' }],
    ['draft-16', { ...DRAFT_02, ...DRAFT_16 }, 'webtransport-h3', {}],
  ])('speaks %s, and holds what overtakes the response', (draft, settings, token, headers) =>
    withRawServer(settings, { protocols: ['a', 'b'] }, async (client, server, sim) => {
      const connect = await nextEvent<http3.ConnectStream>(server, 'connect');
      expect([connect.protocol, connect.path, connect.headers]).toEqual([
        token,
        '/p?q',
        { ...headers, 'wt-available-protocols': '"a", "b"' },
      ]);
      const { connection } = connect.session;
      (await openWith(connection, hex('4041 00 62'))).end();
      (await openWith(connection, hex('4054 00'), true)).end();
      connection.sendDatagram(hex('00 64'));
      await sim.sleep(100);
      connect.respond(200, { 'wt-protocol': '"b"' });
      expect(await text((await next(client.incomingBidirectionalStreams)).readable)).toBe('b');
      expect(await text(await next(client.incomingUnidirectionalStreams))).toBe('');
      expect(await next(client.datagrams.readable)).toEqual(Uint8Array.of(0x64));
      expect([client.draft, client.protocol]).toEqual([draft, 'b']);
      connect.write(hex('800078ae 00'));
      await client.draining;
    }),
  );

  test.each([
    [{}, 0x212c0d48],
    [{ 0x2c7cf000: 2 }, 0x109],
  ])('leaves a server with the settings %j', (settings, errorCode) =>
    withRawServer(settings, {}, async (client, server) => {
      const [session] = (await once(server, 'session')) as [http3.Session];
      expect(await closeCode(session.connection)).toBe(errorCode);
      await expect(client.ready).rejects.toMatchObject({ cause: { code: 'ERR_WEBTRANSPORT_UNSUPPORTED' } });
    }),
  );

  test('refuses a protocol that it did not offer', () =>
    withRawServer(DRAFT_16, { protocols: ['a'] }, async (client, server) => {
      const connect = await nextEvent<http3.ConnectStream>(server, 'connect');
      connect.respond(200, { 'wt-protocol': '"b"' });
      expect(await errorCodeOf(connect)).toBe(0x0817b3dd);
      await expect(client.ready).rejects.toThrow('not offered');
    }));
});

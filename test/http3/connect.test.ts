import { once } from 'node:events';
import { buffer, text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { ErrorCode } from '../../src/http3/errors.js';
import type { ConnectStream, Extension } from '../../src/http3/index.js';
import { hex, nextEvent, openWith, pattern, simulate, type Scene } from './support.js';

const TARGET = { method: 'CONNECT', authority: 'target.test:22' };

async function tunnel({ server, session }: Scene, options: object = { protocol: 'test', path: '/p' }) {
  const near = (await session()).request(options);
  const far = await nextEvent<ConnectStream>(server, 'connect');
  far.respond(200);
  await near.response;
  return { near, far };
}

test('CONNECT is a tunnel, each half of which closes by itself', () =>
  simulate({}, async (scene) => {
    const { near, far } = await tunnel(scene, TARGET);
    expect([far.authority, far.path, far.protocol]).toEqual(['target.test:22', '', undefined]);
    far.end('goodbye');
    expect(String(await nextEvent(near, 'data'))).toBe('goodbye');
    await scene.sim.sleep(200_000);
    expect(near.readableEnded).toBe(true);
    near.end(pattern(1_000_000));
    expect((await buffer(far)).equals(pattern(1_000_000))).toBe(true);
    await scene.server.close();
  }));

test('bytes may be written at both ends before the response', () =>
  simulate({}, async ({ sim, server, session }) => {
    server.on('connect', (stream) => {
      stream.pipe(stream);
      sim.at(sim.nowMs + 100, () => stream.respond(200));
    });
    expect(await text((await session()).request(TARGET).end('early'))).toBe('early');
  }));

test('a CONNECT is refused with a status, which is 501 with no listener', () =>
  simulate({}, async ({ server, session }) => {
    const client = await session();
    expect((await client.request(TARGET).end().resume().response).status).toBe(501);
    server.on('connect', (stream) => stream.respond(403, { 'proxy-status': 'no' }));
    const refused = client.request(TARGET);
    expect(await refused.response).toEqual({ status: 403, headers: { 'proxy-status': 'no' } });
    expect(await text(refused)).toBe('');
    await server.close();
  }));

test("a failure of the tunnel's target is H3_CONNECT_ERROR", () =>
  simulate({}, async (scene) => {
    const { near, far } = await tunnel(scene, TARGET);
    far.destroy(new Error('ECONNRESET'));
    await expect(text(near)).rejects.toMatchObject({ code: 'ERR_HTTP3_RESET', errorCode: ErrorCode.H3_CONNECT_ERROR });
  }));

test.each([true, false])('datagrams go in frames or else in capsules (QUIC datagrams: %s)', (datagrams) =>
  simulate({ server: { datagrams } }, async (scene) => {
    const { near, far } = await tunnel(scene);
    expect([far.protocol, far.path, near.maxDatagramBytes > 1000]).toEqual(['test', '/p', datagrams]);
    expect(near.sendDatagram(pattern(5000))).toBe(false);
    near.useCapsules();
    far.useCapsules();
    far.on('datagram', (payload: Buffer) => far.sendDatagram(payload));
    for (const bytes of [0, 100, near.maxDatagramBytes, 5000]) {
      expect(near.sendDatagram(pattern(bytes))).toBe(true);
      expect(await nextEvent(near, 'datagram')).toEqual(pattern(bytes));
    }
  }),
);

test('capsules that were asked for are delivered, others skipped, and a truncated one is an error', () =>
  simulate({}, async (scene) => {
    const { near, far } = await tunnel(scene);
    far.useCapsules([0x2843]);
    near.sendCapsule(0x17, pattern(200_000));
    near.sendCapsule(0x2843, hex('0102'));
    expect(await once(far, 'capsule')).toEqual([0x2843, hex('0102')]);
    near.end(hex('0005 01'));
    expect(await nextEvent(far, 'error')).toMatchObject({ errorCode: ErrorCode.H3_MESSAGE_ERROR });
  }));

test('a datagram on an ordinary request fails it (RFC 9297, section 2)', () =>
  simulate(
    () => undefined,
    async ({ sim, session }) => {
      const stream = (await session()).request({ method: 'POST' });
      await sim.sleep(100);
      stream.sendDatagram(hex('00'));
      await expect(stream.response).rejects.toMatchObject({ errorCode: ErrorCode.H3_DATAGRAM_ERROR });
    },
  ));

test('an extension gets its settings across and takes its own streams', () => {
  const taken: Promise<string>[] = [];
  const extension: Extension = {
    settings: new Map([[0x2b603742, 1]]),
    unidirectionalStreamType: 0x54,
    bidirectionalStreamType: 0x41,
    onStream: (stream) => taken.push(text(stream)),
  };
  const options = { extensions: [extension] };
  return simulate({ server: options, agent: options, listener: (_, res) => res.end('page') }, async (scene) => {
    const { near, far } = await tunnel(scene);
    for (const { connection, peerSettings } of [near.session, far.session]) {
      expect(peerSettings?.get(0x2b603742)).toBe(1);
      (await openWith(connection, hex('4054 61'), true)).end();
      (await openWith(connection, hex('4041 62'))).end();
    }
    expect(await (await scene.fetch('/')).text()).toBe('page');
    expect((await Promise.all(taken)).sort()).toEqual(['a', 'a', 'b', 'b']);
  });
});

import { execFile } from 'node:child_process';
import { createHash, X509Certificate } from 'node:crypto';
import { buffer, text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import * as http3 from '../../src/http3/index.js';
import { createCertificate } from '../../src/index.js';
import {
  createBrowserCertificate,
  createServer,
  WebTransport,
  WebTransportError,
  type ServerOptions,
} from '../../src/webtransport/index.js';
import { pattern } from '../http3/support.js';
import { A, B } from '../support/pair.js';
import { echo, next, roundTrip, send, simulate } from './support.js';

const coded = (streamErrorCode: number) => new WebTransportError('', { streamErrorCode });
const SESSION_ERROR = { name: 'WebTransportError', source: 'session' };

describe('streams', () => {
  test.each(['client', 'server'])('of both kinds, and datagrams, go from the %s and back', (side) =>
    simulate({}, async ({ open }) => {
      const ends = await open();
      const [near, far] = side === 'client' ? ends : ends.toReversed();
      echo(far);
      expect([near.draft, near.reliability, near.protocol]).toEqual(['draft-16', 'supports-unreliable', '']);
      expect([await roundTrip(near, 'both ways'), await roundTrip(near, '')]).toEqual(['both ways', '']);
      await send(await near.createUnidirectionalStream(), 'one way');
      expect(await text(await next(near.incomingUnidirectionalStreams))).toBe('one way');
      await send(near.datagrams.createWritable(), 'ping');
      expect(await next(near.datagrams.readable)).toEqual(new TextEncoder().encode('ping'));
    }),
  );

  test('use two paths, and outlive the cut of one', () =>
    simulate({ links: [A, B] }, async ({ sim, open }) => {
      const [client, server] = await open({ sessionWindowBytes: 400_000 });
      echo(server);
      const { readable, writable } = await client.createBidirectionalStream();
      await sim.sleep(200);
      const paths = client.connection!.paths;
      sim.at(sim.nowMs + 150, () => sim.links[0].set({ loss: 1 }));
      const [echoed] = await Promise.all([buffer(readable), send(writable, pattern(1_500_000))]);
      expect(echoed.equals(pattern(1_500_000))).toBe(true);
      expect(paths.map((path) => path.stats().bytesSent > 100_000)).toEqual([true, true]);
      expect((await client.getStats()).smoothedRtt).toBeGreaterThan(B.rttMs!);
      client.close({ closeCode: 1 });
      expect(await server.closed).toEqual({ closeCode: 1, reason: '' });
    }));

  test('can be read into a buffer that the reader brings', () =>
    simulate({}, async ({ open }) => {
      const [client, server] = await open();
      await send(await client.createUnidirectionalStream(), 'abc');
      const reader = (await next(server.incomingUnidirectionalStreams)).getReader({ mode: 'byob' });
      const read = async () => [...(await reader.read(new Uint8Array(2))).value!];
      expect([await read(), await read(), await read()]).toEqual([[97, 98], [99], []]);
    }));

  test.each([0, 30, 0xffff_ffff])('carry the error code %d, even if they are aborted before anything is sent', (code) =>
    simulate({}, async ({ open }) => {
      const [client, server] = await open();
      const near = await client.createBidirectionalStream();
      await Promise.all([near.writable.abort(coded(code)), near.readable.cancel(coded(5))]);
      const far = await next(server.incomingBidirectionalStreams);
      await expect(text(far.readable)).rejects.toMatchObject({ source: 'stream', streamErrorCode: code });
      await expect(far.writable.getWriter().closed).rejects.toMatchObject({ source: 'stream', streamErrorCode: 5 });
    }),
  );

  test('can be written after their readable side was cancelled', () =>
    simulate({}, async ({ open }) => {
      const [client, server] = await open();
      const { readable, writable } = await client.createBidirectionalStream();
      await readable.cancel();
      await send(writable, 'still here');
      expect(await text((await next(server.incomingBidirectionalStreams)).readable)).toBe('still here');
    }));

  test('are aborted by a chunk that is not bytes', () =>
    simulate({}, async ({ open }) => {
      const [client, server] = await open();
      const writer = (await client.createUnidirectionalStream()).getWriter();
      await expect(writer.write('text' as never)).rejects.toThrow(TypeError);
      await expect(text(await next(server.incomingUnidirectionalStreams))).rejects.toMatchObject({
        streamErrorCode: 0,
      });
    }));
});

describe('flow control', () => {
  test('makes an opener wait until a stream has been taken and is over', () =>
    simulate({ server: { maxSessionStreams: 2 } }, async ({ sim, open }) => {
      const [client, server] = await open();
      let sentCount = 0;
      for (const name of 'abcde')
        void client
          .createUnidirectionalStream()
          .then((writable) => (sentCount++, send(writable, name)))
          .catch(() => undefined);
      await sim.sleep(500);
      expect(sentCount).toBe(2);
      let names = '';
      while (names.length < 5) names += await text(await next(server.incomingUnidirectionalStreams));
      expect(names).toBe('abcde');
    }));

  test('makes a writer wait for the reader, which an abort does not', () =>
    simulate({ server: { sessionWindowBytes: 1000 } }, async ({ sim, open }) => {
      const [client, server] = await open();
      const writer = (await client.createUnidirectionalStream()).getWriter();
      const writing = writer.write(pattern(1001)).then(
        () => 'written',
        (error: unknown) => error,
      );
      expect(await Promise.race([writing, sim.sleep(500)])).toBeUndefined();
      await writer.abort('enough');
      expect(await writing).toBe('enough');
      await sim.sleep(100);
      await expect(text(await next(server.incomingUnidirectionalStreams))).rejects.toMatchObject({ source: 'stream' });
    }));

  test('neither loses nor gains credit by streams that are aborted or cancelled midway', () =>
    simulate(
      { server: { sessionWindowBytes: 60_000, maxSessionStreams: 3 }, links: [{ ...A, rateMbps: 5, loss: 0.03 }] },
      async ({ sim, open }) => {
        const [client, server] = await open();
        for (let round = 0; round < 12; round++) {
          const writer = (await client.createUnidirectionalStream()).getWriter();
          await writer.write(pattern(40_000));
          if (round % 3 === 1) writer.close().catch(() => undefined);
          const readable = await next(server.incomingUnidirectionalStreams);
          await (round % 3 === 0 ? writer.abort() : readable.cancel());
        }
        await sim.sleep(2000);
        const writer = (await client.createUnidirectionalStream()).getWriter();
        let writtenBytes = 0;
        for (let count = 0; count < 100; count++)
          writer.write(pattern(1000)).then(
            () => (writtenBytes += 1000),
            () => undefined,
          );
        await sim.sleep(2000);
        expect(writtenBytes).toBe(60_000);
      },
    ));
});

test('datagrams are dropped if too large, too many or too old', () =>
  simulate({}, async ({ sim, open }) => {
    const [client, { datagrams }] = await open();
    const writer = client.datagrams.writable.getWriter();
    datagrams.incomingHighWaterMark = 3;
    datagrams.incomingMaxAge = 1000;
    await sim.sleep(500);
    const { maxDatagramSize } = client.datagrams;
    for (const size of [1, 2, 3, maxDatagramSize, maxDatagramSize + 1]) await writer.write(pattern(size));
    await sim.sleep(100);
    expect((await next(datagrams.readable)).length).toBe(2);
    expect((await next(datagrams.readable)).length).toBe(3);
    expect((await next(datagrams.readable)).length).toBe(maxDatagramSize);
    await writer.write(pattern(4));
    await sim.sleep(2000);
    await writer.write(new ArrayBuffer(0));
    expect((await next(datagrams.readable)).length).toBe(0);
  }));

test('a writer of datagrams is held to the pace of the network', () =>
  simulate({}, async ({ open }) => {
    const [client, server] = await open();
    server.datagrams.incomingHighWaterMark = Infinity;
    const writer = client.datagrams.writable.getWriter();
    for (let count = 0; count < 1500; count++) await writer.write(Uint16Array.of(count));
    const reader = server.datagrams.readable.getReader();
    for (let count = 0; count < 1500; count++)
      expect(new Uint16Array((await reader.read()).value!.buffer)[0]).toBe(count);
  }));

describe('the end of a session', () => {
  test('is no fault of a handler that was reading, but a failure of another session is', () => {
    const upstream = new WebTransportError('upstream', { source: 'session' });
    const onSession: ServerOptions['onSession'] = async (request) => {
      const session = request.accept();
      if (request.path === '/proxy') throw upstream;
      await text(await next(session.incomingUnidirectionalStreams));
    };
    return simulate({ server: { onSession } }, async ({ sim, server, dial }) => {
      const faults: unknown[] = [];
      server.on('handlerError', (error) => faults.push(error));
      const client = dial();
      await client.createUnidirectionalStream();
      await sim.sleep(100);
      client.close();
      await expect(dial({}, '/proxy').closed).rejects.toMatchObject(SESSION_ERROR);
      expect(faults).toEqual([upstream]);
    });
  });

  test.each(['client', 'server'])('by the %s reaches both ends and their streams, and ends the connection', (side) =>
    simulate({ server: { maxSessionStreams: 1 } }, async ({ sim, open }) => {
      const [client, server] = await open();
      const near = await client.createBidirectionalStream();
      const waiting = client.createBidirectionalStream().catch((error: unknown) => error);
      const far = await next(server.incomingBidirectionalStreams);
      const info = { closeCode: 0xffff_ffff, reason: 'tschüss' };
      (side === 'client' ? client : server).close(info);
      expect(await Promise.all([client.closed, server.closed])).toEqual([info, info]);
      for (const { readable, writable } of [near, far]) {
        await expect(text(readable)).rejects.toMatchObject(SESSION_ERROR);
        await expect(send(writable, 'late')).rejects.toMatchObject(SESSION_ERROR);
      }
      expect(await waiting).toMatchObject(SESSION_ERROR);
      expect(await next(client.incomingBidirectionalStreams)).toBeUndefined();
      await expect(client.createUnidirectionalStream()).rejects.toMatchObject({ name: 'InvalidStateError' });
      await sim.sleep(200);
      expect([client.connection?.closed, server.connection?.closed]).toEqual([true, true]);
    }),
  );

  test('by a dead network is an error, and no fault of the handler', () => {
    const onSession: ServerOptions['onSession'] = (request) => next(request.accept().incomingBidirectionalStreams);
    return simulate({ server: { onSession } }, async ({ sim, server, open }) => {
      const faults: unknown[] = [];
      server.on('handlerError', (error) => faults.push(error));
      const [client] = await open();
      const writable = await client.createUnidirectionalStream();
      sim.links[0].set({ loss: 1 });
      await expect(send(writable, 'lost')).rejects.toMatchObject(SESSION_ERROR);
      await expect(client.closed).rejects.toMatchObject({ ...SESSION_ERROR, cause: { code: 'ERR_QUIC_IDLE_TIMEOUT' } });
      await server.close();
      expect(faults).toEqual([]);
    });
  });

  test('can be asked for by either end, or by a server that closes, and streams still work', () =>
    simulate({}, async ({ server, open }) => {
      const [client, far] = await open();
      echo(far);
      client.drain();
      await far.draining;
      const closing = server.close();
      await client.draining;
      expect(await roundTrip(client, 'last words')).toBe('last words');
      await client[Symbol.asyncDispose]();
      await closing;
    }));

  test('before it is ready fails it', () =>
    simulate({}, async ({ sim, dial, sessions }) => {
      const controller = new AbortController();
      const clients = [dial(), dial({ signal: controller.signal }), dial({ signal: AbortSignal.abort() })];
      await sim.sleep(25);
      clients[0].close();
      controller.abort();
      for (const { ready, closed } of clients) {
        await expect(ready).rejects.toMatchObject(SESSION_ERROR);
        await expect(closed).rejects.toMatchObject(SESSION_ERROR);
      }
      await sim.sleep(200);
      expect(sessions).toEqual([]);
    }));
});

describe('a server', () => {
  const statusOf = ({ ready }: WebTransport) =>
    ready.then(
      () => 200,
      ({ cause }: Error) => (cause as { status: number }).status,
    );

  test.each<[ServerOptions['origins'], string | undefined, number]>([
    [undefined, undefined, 200],
    [undefined, 'https://app.test', 403],
    [['https://APP.test:443/'], 'https://app.test', 200],
    [['https://app.test'], 'https://app.test.evil.test', 403],
    [['https://app.test'], 'null', 403],
    [(origin) => origin.endsWith('.test'), 'https://app.test', 200],
    [(() => Promise.resolve(false)) as never, 'https://app.test', 403],
  ])('with the origins %j answers %s with %d', (origins, origin, status) =>
    simulate({ server: { origins } }, async ({ dial }) => {
      expect(await statusOf(dial({ headers: origin ? { origin } : {} }))).toBe(status);
    }),
  );

  test('answers as its handler says, and for a handler that says nothing or throws', () => {
    const onSession: ServerOptions['onSession'] = (request) => {
      if (request.path === '/private?a=1') request.reject(401);
      if (request.path === '/broken') request.accept({ protocol: 'unasked' });
    };
    return simulate({ server: { onSession } }, async ({ server, dial }) => {
      server.on('handlerError', () => undefined);
      expect(await Promise.all(['/private?a=1', '/', '/broken'].map((path) => statusOf(dial({}, path))))).toEqual([
        401, 405, 500,
      ]);
    });
  });

  test('picks an application protocol', () =>
    simulate(
      { server: { onSession: (request) => request.accept({ protocol: request.protocols[1] }) } },
      async ({ open }) => {
        expect((await open({ protocols: ['a', 'b, "c"'] }))[0].protocol).toBe('b, "c"');
      },
    ));

  test('serves requests on the same port', () =>
    simulate({ listener: (_, response) => response.end('page') }, async ({ sim, open }) => {
      echo((await open())[1]);
      const session = await http3.connect(sim.clientOptions);
      expect(await text(session.request())).toBe('page');
      expect((await session.request({ protocol: 'websocket' }).response).status).toBe(501);
    }));
});

describe('serverCertificateHashes', () => {
  const hashOf = (cert: string) => ({
    algorithm: 'SHA-256',
    value: createHash('sha256').update(new X509Certificate(cert).raw).digest(),
  });

  test('trusts the certificate that the helper makes, whatever its name, and nothing else does', async () => {
    const { cert, key, hash } = await createBrowserCertificate({ days: 14 });
    await simulate({ server: { cert, key } }, async ({ dial, sessions }) => {
      const wrong = { algorithm: 'sha-256', value: new ArrayBuffer(32) };
      for (const serverCertificateHashes of [[], [wrong], [{ ...hash, algorithm: 'sha-1' }]]) {
        await expect(dial({ serverCertificateHashes }).ready).rejects.toMatchObject(SESSION_ERROR);
      }
      expect(sessions).toEqual([]);
      await dial({ serverCertificateHashes: [wrong, hash] }).ready;
    });
  });

  test.each<[string, Parameters<typeof createCertificate>[0]]>([
    ['lasts over 14 days', { days: 14.01 }],
    ['has expired', { notBefore: new Date('2020-01-01') }],
    ['not yet valid', { notBefore: new Date('2120-01-01') }],
    ['no ECDSA key', { keyType: 'rsa' }],
  ])('refuses a certificate: %s', async (why, options) => {
    const { cert, key } = await createCertificate(options);
    await simulate({ server: { cert, key } }, ({ dial }) =>
      expect(dial({ serverCertificateHashes: [hashOf(cert)] }).ready).rejects.toThrow(why),
    );
  });
});

test('mistakes are thrown at the call', async () => {
  const nameOf = (url: string, options = {}) => {
    try {
      return new WebTransport(url, { ...options, signal: AbortSignal.abort() });
    } catch (error) {
      return (error as Error).name;
    }
  };
  const url = 'https://127.0.0.1/';
  const serverCertificateHashes = [{ algorithm: 'sha-256', value: new ArrayBuffer(32) }];
  for (const bad of ['http://127.0.0.1/', `${url}#`, 'nonsense']) expect(nameOf(bad)).toBe('SyntaxError');
  for (const protocols of [['a', 'a'], [''], ['a\r\n']]) expect(nameOf(url, { protocols })).toBe('SyntaxError');
  expect(nameOf(url, { serverCertificateHashes, allowPooling: true })).toBe('NotSupportedError');
  expect(nameOf(url, { maxSessionStreams: 0 })).toBe('TypeError');
  const options = { ...(await createBrowserCertificate()), onSession: () => undefined };
  for (const origin of ['*', 'app.test', 'https://*.test'])
    expect(() => createServer({ ...options, origins: [origin] })).toThrow('is not an origin');
  await expect(createBrowserCertificate({ days: 15 })).rejects.toThrow('14 days');
});

test('the example runs, and ends by itself', async () => {
  const { stdout } = await promisify(execFile)(process.execPath, ['examples/webtransport.js'], { timeout: 30_000 });
  expect(stdout).toBe('stream: hello\ndatagram: ping\nclosed: goodbye\n');
});

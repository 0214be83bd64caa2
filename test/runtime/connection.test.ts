import { getEventListeners, once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { connect, listen, type ConnectOptions, type ListenOptions, type Stream } from '../../src/index.js';
import { Simulation, type AccessLinkSettings } from '../../src/sim/index.js';
import { A, B, withPair } from '../support/pair.js';
import { echo, next, request } from '../transport/support.js';

/** Runs a test with nothing started, and checks that it leaves no client socket open. */
function withNetwork(
  links: AccessLinkSettings[],
  test: (
    serve: (options?: Partial<ListenOptions>) => ReturnType<typeof listen>,
    dial: (options?: Partial<ConnectOptions>) => ReturnType<typeof connect>,
    sim: Simulation,
  ) => Promise<unknown>,
) {
  const sim = new Simulation({ links });
  return sim.run(async () => {
    await test(
      (options) => listen({ ...sim.serverOptions, alpn: 'test', ...options }),
      (options) => connect({ ...sim.clientOptions, alpn: 'test', ...options }),
      sim,
    );
    await sim.sleep(10_000);
    expect(sim.hosts.client.openSockets).toBe(0);
  });
}

describe('closing a connection', () => {
  it.each(['close', Symbol.asyncDispose] as const)('with %s delivers what was written, despite loss', (method) =>
    withPair({ links: [{ ...A, loss: 0.1 }, B] }, async ({ client, server }) => {
      const received = once(server, 'stream').then(([stream]) => buffer(stream as Stream));
      (await client.openStream({ unidirectional: true })).end(Buffer.alloc(100_000));
      await client[method]();
      expect([client.closed, client.paths, (await received).length]).toEqual([true, [], 100_000]);
      await expect(client.openStream()).rejects.toMatchObject({ code: 'ERR_QUIC_CLOSED' });
    }),
  );

  it('rejects, also when asked afterwards, if the connection fails with data undelivered', () =>
    withPair({}, async ({ sim, client }) => {
      for (const link of sim.links) link.set({ loss: 1 });
      (await client.openStream()).end('lost');
      await expect(client.close()).rejects.toMatchObject({ code: 'ERR_QUIC_IDLE_TIMEOUT' });
      await expect(client.close()).rejects.toMatchObject({ code: 'ERR_QUIC_IDLE_TIMEOUT' });
    }));

  it('with a signal that is aborted already closes at once', () =>
    withPair({}, async ({ client }) => {
      await expect(client.close({ signal: AbortSignal.abort() })).rejects.toMatchObject({ name: 'AbortError' });
      expect(client.closed).toBe(true);
    }));

  it("with destroy gives the peer the code and reason, as 'error' and then 'close'", () =>
    withPair({}, async ({ client, server }) => {
      const events: unknown[] = [];
      server.on('error', (error) => events.push(error));
      client.destroy({ errorCode: 42, reason: 'bye\n' });
      events.push(...(await next(server, 'close')));
      const error = { code: 'ERR_QUIC_APPLICATION', errorCode: 42, reason: 'bye\n', remote: true };
      expect(events).toMatchObject([error, error]);
    }));

  it('rejects whoever waits for a stream, a path or a move', () =>
    withPair({ server: { maxBidirectionalStreams: 0 } }, async ({ sim, client }) => {
      sim.links[1].set({ loss: 1 });
      const waits = [
        client.openStream(),
        client.addPath({ localAddress: '10.0.1.1' }),
        client.paths[0].migrate({ interface: 'link1' }),
      ];
      sim.at(sim.nowMs + 100, () => client.destroy());
      const codes = ['ERR_QUIC_CLOSED', 'ERR_QUIC_CLOSED', 'ERR_QUIC_PATH'];
      expect(await Promise.allSettled(waits)).toMatchObject(codes.map((code) => ({ reason: { code } })));
      await sim.sleep(5000);
      expect(sim.hosts.client.openSockets).toBe(0);
    }));
});

describe('connect', () => {
  it.each<[Record<string, unknown>, string]>([
    [{ port: 0 }, 'ERR_QUIC_INVALID_OPTION'],
    [{ port: '443' }, 'ERR_QUIC_INVALID_OPTION'],
    [{ host: 7 }, 'ERR_QUIC_INVALID_OPTION'],
    [{ alpn: [] }, 'ERR_QUIC_INVALID_OPTION'],
    [{ scheduler: 'constructor' }, 'ERR_QUIC_INVALID_OPTION'],
    [{ paths: [] }, 'ERR_QUIC_INVALID_OPTION'],
    [{ paths: ['link0'] }, 'ERR_QUIC_INVALID_OPTION'],
    [{ paths: [{ status: 'standby' }] }, 'ERR_QUIC_INVALID_OPTION'],
    [{ paths: [{ localAddress: 1 }] }, 'ERR_QUIC_INVALID_OPTION'],
    [{ paths: [{ interface: 'wwan9' }] }, 'ERR_QUIC_INTERFACE'],
    [{ paths: [{ localAddress: 'fd00:1:1::1' }] }, 'ERR_QUIC_UNREACHABLE'],
    [{ host: 'nowhere.test' }, 'ENOTFOUND'],
    [{ port: 1 }, 'ERR_QUIC_HANDSHAKE_TIMEOUT'],
    [{ versions: [2] }, 'ERR_QUIC_VERSION'],
  ])('with %j fails with %s', (options, code) =>
    withNetwork([A, B], async (serve, dial) => {
      await serve({ versions: [1] });
      await expect(dial(options)).rejects.toMatchObject({ name: 'QuicError', code });
    }),
  );

  it('fails at once when no link can send', () =>
    withNetwork([A, B], async (_, dial, sim) => {
      for (const link of sim.links) link.sendError = 'ENETUNREACH';
      await expect(dial()).rejects.toThrow(
        'cannot reach 10.9.0.1:4433: sending to 10.9.0.1:4433 fails with ENETUNREACH',
      );
      expect(sim.nowMs).toBe(0);
    }));

  it("passes on what the application's scheduler factory throws", () =>
    withNetwork([A], (_, dial) => {
      const scheduler = () => {
        throw new Error('mine');
      };
      return expect(dial({ scheduler })).rejects.toThrow('mine');
    }));

  it('can be aborted, and lets go of the signal afterwards', () =>
    withNetwork([A, B], async (serve, dial, sim) => {
      const [early, late] = [new AbortController(), new AbortController()];
      sim.at(300, () => early.abort(new Error('enough')));
      await expect(dial({ signal: early.signal })).rejects.toThrow('enough');
      await serve();
      const connection = await dial({ signal: late.signal, host: 'server.test' });
      expect(getEventListeners(late.signal, 'abort')).toEqual([]);
      await connection.close();
    }));

  it('withdraws the attempts that lose the race, so that the server reports no failure', () =>
    withNetwork([{ ...A, rttMs: 600 }, B], async (serve, dial, sim) => {
      const events: string[] = [];
      const server = await serve();
      server.on('connection', () => events.push('connection')).on('connectionError', ({ code }) => events.push(code));
      const connection = await dial();
      expect(connection.paths[0].interface).toBe('link1');
      await sim.sleep(15_000);
      expect(events).toEqual(['connection']);
      await connection.close();
    }));
});

describe('a server', () => {
  it('that is closing refuses new connections, serves the old, and ends after them', () =>
    withNetwork([A], async (serve, dial, sim) => {
      const server = (await serve()).on('connection', echo);
      const connection = await dial();
      await request(connection);
      const closed = server.close();
      await expect(dial()).rejects.toThrow('CONNECTION_REFUSED');
      expect(String(await request(connection))).toBe('ping');
      await Promise.all([connection.close(), closed]);
      expect(sim.hosts.server.openSockets).toBe(0);
    }));

  it.each(['destroy', Symbol.asyncDispose] as const)('ends its connections with %s', (method) =>
    withPair({}, async ({ listener, client }) => {
      expect(await Promise.all([next(client, 'close'), listener[method]()])).toEqual([[undefined], undefined]);
    }),
  );

  it('reports a failed handshake', () =>
    withNetwork([A], async (serve, dial) => {
      const failure = next(await serve(), 'connectionError');
      await expect(dial({ alpn: 'other' })).rejects.toMatchObject({ remote: true, errorCode: 0x178 });
      expect(await failure).toMatchObject([{ errorCode: 0x178 }, { address: '10.0.0.1' }]);
    }));

  it.each<[Record<string, unknown>, string]>([
    [{ port: 65_536 }, 'ERR_QUIC_INVALID_OPTION'],
    [{ host: '' }, 'ERR_QUIC_INVALID_OPTION'],
    [{ secret: Buffer.alloc(8) }, 'ERR_QUIC_INVALID_OPTION'],
    [{ preferredAddresses: [{ address: 'a.test' }] }, 'ERR_QUIC_INVALID_OPTION'],
    [{ host: '10.9.9.9' }, 'EADDRNOTAVAIL'],
  ])('with %j fails with %s, and leaves no socket', (options, code) =>
    withNetwork([A], async (serve, _, sim) => {
      await expect(serve(options)).rejects.toMatchObject({ name: 'QuicError', code });
      expect(sim.hosts.server.openSockets).toBe(0);
    }),
  );
});

import { once } from 'node:events';
import { describe, expect, it } from 'vitest';
import { CONTROLLERS } from '../../src/core/congestion/index.js';
import { SCHEDULERS } from '../../src/core/scheduling/index.js';
import { PriorityStreamScheduler } from '../../src/core/streams/stream-scheduler.js';
import { connect, type CongestionPath, type QuicError } from '../../src/index.js';
import { A, B, withPair } from '../support/pair.js';

const cause = new Error('mine');
const FACTORIES = {
  congestionControl: CONTROLLERS.bbr,
  scheduler: SCHEDULERS['min-rtt'],
  streamScheduler: () => new PriorityStreamScheduler(),
};

describe.each(Object.entries(FACTORIES))('a %s factory that throws', (option, create) => {
  it('refuses one client, and the server goes on', () => {
    let broken = false;
    const factory = (path: CongestionPath) => {
      if (broken) throw cause;
      return create(path);
    };
    return withPair({ links: [A], server: { [option]: factory } }, async ({ sim, listener, client, server }) => {
      const options = { ...sim.clientOptions, alpn: 'test' };
      const reported = once(listener, 'connectionError');
      broken = true;
      await expect(connect(options)).rejects.toMatchObject({ code: 'ERR_QUIC_TRANSPORT', errorCode: 1, reason: '' });
      expect(await reported).toMatchObject([{ code: 'ERR_QUIC_INTERNAL', cause }, { address: client.localAddress }]);

      broken = false;
      expect((await connect(options)).handshakeComplete).toBe(true);
      expect(server.closed).toBe(false);
    });
  });

  it('makes connect reject', () => {
    const factory = () => {
      throw cause;
    };
    return expect(withPair({ client: { [option]: factory } }, () => Promise.resolve())).rejects.toMatchObject({
      code: 'ERR_QUIC_INTERNAL',
      cause,
    });
  });
});

it.each(['client', 'server'] as const)(
  "a controller that throws for the %s's second path closes that connection",
  (side) => {
    let broken = false;
    const congestionControl = (path: CongestionPath) => {
      if (broken) throw cause;
      return CONTROLLERS.bbr(path);
    };
    const ends = { client: { paths: [{ interface: 'link0' }] }, server: {} };
    return withPair({ links: [A, B], ...ends, [side]: { ...ends[side], congestionControl } }, async (pair) => {
      broken = true;
      const failed = once(pair[side], 'error') as Promise<[QuicError]>;
      await expect(pair.client.addPath({ interface: 'link1' })).rejects.toThrow();
      expect(await failed).toMatchObject([{ code: 'ERR_QUIC_INTERNAL', cause }]);
    });
  },
);

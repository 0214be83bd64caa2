import { describe, expect, it } from 'vitest';
import { connect, listen } from '../../src/index.js';
import { Simulation } from '../../src/sim/index.js';
import { DIALECT_NAMES } from '../support/pair.js';
import { echo, request } from './support.js';

const LINK = { rateMbps: 50, rttMs: 20 };
const UPLOAD = Buffer.alloc(50_000, 'up');

describe.each(DIALECT_NAMES)('a link that fails for a while during the handshake (%s)', (dialect) => {
  // The client's first request fills the window, and cannot be acknowledged before its Finished has arrived.
  it.each([11, 21, 31].flatMap((atMs) => [200, 950].map((forMs) => [atMs, forMs])))(
    'is outlasted, from %d ms on for %d ms',
    (atMs, forMs) => {
      const sim = new Simulation({ links: [LINK] });
      const [link] = sim.links;
      return sim.run(async () => {
        const server = await listen({ ...sim.serverOptions, alpn: 'test', dialect });
        server.on('connection', echo);
        void sim.sleep(atMs).then(() => link.set({ loss: 1 }));
        void sim.sleep(atMs + forMs).then(() => link.set({ loss: 0 }));
        const client = await connect({ ...sim.clientOptions, alpn: 'test', dialect });
        expect((await request(client, UPLOAD)).equals(UPLOAD)).toBe(true);
        expect(sim.nowMs).toBeLessThan(4000);
      });
    },
  );
});

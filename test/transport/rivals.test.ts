import { expect, it } from 'vitest';
import { connect, listen } from '../../src/index.js';
import { Simulation } from '../../src/sim/index.js';

it('handshakes that lose a race push a server neither into Retry nor to its limit of connections', () => {
  const sim = new Simulation({ links: [10, 12, 14, 16].map((rttMs) => ({ rateMbps: 100, rttMs })) });
  return sim.run(async () => {
    await listen({ ...sim.serverOptions, alpn: 'test', maxConnections: 80 });
    for (let client = 0; client < 70; client++) {
      // From new addresses, a client has no token and remembers no winner.
      for (const link of sim.links) link.bringUp({ newAddress: true });
      const startMs = sim.nowMs;
      const connection = await connect({ ...sim.clientOptions, alpn: 'test' });
      expect(sim.nowMs - startMs).toBeLessThan(15);
      connection.destroy();
      await sim.sleep(5);
    }
  });
});

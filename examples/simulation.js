// A download over two emulated links in virtual time, of which the faster is cut midway.
import { buffer } from 'node:stream/consumers';
import { connect, listen } from 'mpquic';
import { Simulation } from 'mpquic/sim';

const sim = new Simulation({
  links: [
    { rateMbps: 20, rttMs: 20 },
    { rateMbps: 10, rttMs: 60, loss: 0.01 },
  ],
});
sim.at(500, () => sim.links[0].set({ loss: 1 }));

await sim.run(async () => {
  const server = await listen({ ...sim.serverOptions, alpn: 'file' });
  server.on('connection', (connection) => connection.on('stream', (stream) => stream.resume().end(Buffer.alloc(3e6))));

  const connection = await connect({ ...sim.clientOptions, alpn: 'file' });
  const file = await buffer((await connection.openStream()).end());
  console.log(`${file.length} bytes in ${(sim.nowMs / 1000).toFixed(2)} s`);
  for (const path of connection.paths) console.log(path.interface, path.state, path.stats().bytesReceived);
});

// What share of one bottleneck does a connection take beside a single-path flow? Usage: node bench/fairness.js
import { connect, listen } from '../dist/index.js';
import { Simulation } from '../dist/sim/index.js';

const CHUNK = Buffer.alloc(64 * 1024);
const QUEUES_MS = [10, 40, 160];
const OURS = [
  ['bbr', 1],
  ['bbr', 2],
  ['cubic', 2],
  ['lia', 2],
  ['olia', 2],
];

/** Two endless uploads on 10 Mbit/s and 40 ms. Jitter keeps the flows from locking into phase. */
function share(congestionControl, pathCount, rival, queueMs) {
  const sim = new Simulation({ links: [{ rateMbps: 10, rttMs: 40, jitterMs: 2, queueMs }] });
  return sim.run(async () => {
    const bytes = { ours: 0, rival: 0 };
    const server = await listen({ ...sim.serverOptions, alpn: ['ours', 'rival'] });
    server.on('connection', (connection) => {
      connection.on('stream', (stream) => stream.on('data', (chunk) => (bytes[connection.alpn] += chunk.length)));
    });
    const paths = Array.from({ length: pathCount }, () => ({ interface: 'link0' }));
    for (const options of [
      { alpn: 'rival', congestionControl: rival },
      { alpn: 'ours', congestionControl, paths },
    ]) {
      const stream = await (await connect({ ...sim.clientOptions, ...options })).openStream({ unidirectional: true });
      const pump = () => {
        while (stream.write(CHUNK));
      };
      stream.on('drain', pump);
      pump();
      await sim.sleep(2000);
    }
    await sim.sleep(10_000);
    bytes.ours = bytes.rival = 0;
    await sim.sleep(50_000);
    return bytes.ours / (bytes.ours + bytes.rival);
  });
}

console.log(`Our share with queues of ${QUEUES_MS.join(', ')} ms`);
for (const [controller, pathCount] of OURS) {
  let line = `${controller} on ${pathCount}`.padEnd(12);
  for (const rival of ['new-reno', 'cubic']) {
    line += `  beside ${rival}:`;
    for (const queueMs of QUEUES_MS)
      line += `${(100 * (await share(controller, pathCount, rival, queueMs))).toFixed(0)}%`.padStart(5);
  }
  console.log(line);
}

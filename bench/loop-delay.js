// The event loop's delay at both ends of a transfer at full rate. Usage: node bench/loop-delay.js [MEGABYTES]
import { once } from 'node:events';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { Readable } from 'node:stream';
import tls from 'node:tls';
import { connect, createCertificate, listen } from '../dist/index.js';
import { playRole, startEnd } from './support/ends.js';
import { moveToPrivateLoopback } from './support/processes.js';

const ADDRESS = { host: '127.0.0.1', port: 4433 };
const BLOCK = Buffer.alloc(250_000);

const send = (megabytes, stream) => Readable.from(Array(4 * megabytes).fill(BLOCK)).pipe(stream);

const STACKS = {
  'node:tls': {
    serve: (credentials, megabytes) =>
      once(tls.createServer(credentials, (socket) => send(megabytes, socket)).listen(ADDRESS), 'listening'),
    open: (ca) => tls.connect({ ...ADDRESS, ca }),
  },
  mpquic: {
    async serve(credentials, megabytes) {
      const server = await listen({ ...ADDRESS, ...credentials, alpn: 'bulk' });
      server.on('connection', (connection) => connection.on('stream', (stream) => send(megabytes, stream)));
    },
    open: async (ca) => (await (await connect({ ...ADDRESS, ca, alpn: 'bulk' })).openStream()).end(),
  },
};

function end() {
  const delay = monitorEventLoopDelay({ resolution: 1 });
  return {
    serve: async (name, ...args) => void (await STACKS[name].serve(...args)),
    fetch: async (name, ca) => void (await once((await STACKS[name].open(ca)).resume(), 'end')),
    start: () => delay.enable(),
    report: () => `p99 ${(delay.percentile(99) / 1e6).toFixed(1)} ms, worst ${(delay.max / 1e6).toFixed(1)} ms`,
  };
}

if (!playRole({ end })) {
  moveToPrivateLoopback();
  const [megabytes = 2000] = process.argv.slice(2).map(Number);
  const { cert, key } = await createCertificate();
  console.log(`Event-loop delay while ${megabytes} MB cross loopback, sampled each millisecond`);
  for (const name of Object.keys(STACKS)) {
    const [server, client] = [startEnd('end'), startEnd('end')];
    try {
      await server.ask('serve', name, { cert, key }, megabytes);
      await Promise.all([server.ask('start'), client.ask('start')]);
      const startMs = performance.now();
      await client.ask('fetch', name, cert);
      const rate = `${((8 * megabytes) / (performance.now() - startMs)).toFixed(2)} Gbit/s`;
      console.log(
        `${name.padEnd(10)}${rate}  sender ${await server.ask('report')}  receiver ${await client.ask('report')}`,
      );
    } finally {
      await Promise.all([server.stop(), client.stop()]);
    }
  }
}

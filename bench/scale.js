// Whether time and memory grow faster than the work: each case at two sizes. Usage: node bench/scale.js [CASE...]
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { connect, createCertificate, listen } from '../dist/index.js';
import { Simulation } from '../dist/sim/index.js';
import { cpuMs, loopbackPaths, playRole, startEnd } from './support/ends.js';
import { moveToPrivateLoopback } from './support/processes.js';

const PACKET_BYTES = 1500;
/** Its length is a prime, so that data at an offset which has wrapped round does not match. */
const BLOCK = Buffer.from(Array.from({ length: 65_521 }, (_, at) => Math.imul(at, 0x9e3779b1) >>> 24));

function* blocks(bytes) {
  for (; bytes > 0; bytes -= BLOCK.length) yield BLOCK.subarray(0, bytes);
}

async function readChecked(stream, expectedBytes) {
  let bytes = 0;
  stream.on('data', (chunk) => {
    if (chunk[0] !== BLOCK[bytes % BLOCK.length]) throw new Error(`wrong data at ${bytes}`);
    bytes += chunk.length;
  });
  await once(stream, 'end');
  if (bytes !== expectedBytes) throw new Error(`${bytes} of ${expectedBytes} bytes arrived`);
}

/** Both ends in this process. Resolves with the server's connection. */
async function download({ bytes, streams = 1, serverOptions, clientOptions, ...both }) {
  const server = await listen({ alpn: 'bulk', ...both, ...serverOptions });
  const accepted = once(server, 'connection');
  server.on('connection', (connection) =>
    connection.on('stream', (stream) => Readable.from(blocks(bytes)).pipe(stream.resume())),
  );
  const client = await connect({ alpn: 'bulk', port: server.address().port, ...both, ...clientOptions });
  client.raiseLimits({ receiveWindowBytes: both.maxReceiveWindowBytes });
  await Promise.all(Array.from({ length: streams }, async () => readChecked((await client.openStream()).end(), bytes)));
  return (await accepted)[0];
}

async function overLoopback({ paths = 1, ...options }) {
  const { cert, key, pin } = await createCertificate();
  const clientOptions = { pin, paths: loopbackPaths(paths) };
  return download({ ...options, host: '127.0.0.1', maxPaths: 16, serverOptions: { cert, key }, clientOptions });
}

/** Each runs at a size, and returns the megabytes that it has moved and perhaps a remark. */
const CASES = {
  gigabytes: { sizes: [1, 10], run: (size) => overLoopback({ bytes: size * 1e9 }).then(() => [size * 1000]) },
  streams: {
    sizes: [1000, 10_000],
    run: (streams) =>
      overLoopback({ bytes: 100_000, streams, maxBidirectionalStreams: streams }).then(() => [streams / 10]),
  },
  paths: {
    sizes: [2, 16],
    run: async (paths) => [1000, `${(await overLoopback({ bytes: 1e9, paths })).paths.length} paths open`],
  },
  'window-packets': {
    sizes: [10_000, 100_000],
    async run(packets) {
      const rttMs = 200;
      const bytes = 6 * packets * PACKET_BYTES;
      const sim = new Simulation({
        links: [{ rateMbps: (8 * packets * PACKET_BYTES) / rttMs / 1000, rttMs, loss: 0.005 }],
      });
      // A fixed window, since a real controller would take long to grow this one, or never with this much loss.
      const congestionControl = () => ({
        windowBytes: packets * PACKET_BYTES,
        pacingBytesPerMs: (0.95 * packets * PACKET_BYTES) / rttMs,
        inSlowStart: false,
        ...Object.fromEntries(
          ['onAck', 'onLoss', 'onCongestionMark', 'onPersistentCongestion'].map((name) => [name, () => {}]),
        ),
      });
      const room = 8 * packets * PACKET_BYTES;
      const limits = { maxReceiveWindowBytes: room, initialStreamWindowBytes: room, maxSendBufferBytes: room };
      let mostInFlight = 0;
      const watched = (path) => ({
        ...congestionControl(),
        onAck: () => (mostInFlight = Math.max(mostInFlight, path.bytesInFlight)),
      });
      await sim.run(() =>
        download({
          bytes,
          ...limits,
          serverOptions: { ...sim.serverOptions, congestionControl: watched },
          clientOptions: sim.clientOptions,
        }),
      );
      return [bytes / 1e6, `simulated, 0.5% loss, up to ${Math.round(mostInFlight / 1472)} packets in flight`];
    },
  },
};

const worker = () => ({
  async run(name, size) {
    const startMs = cpuMs();
    const [megabytes, remark = ''] = await CASES[name].run(size);
    const cost = `${((cpuMs() - startMs) / megabytes).toFixed(2).padStart(6)} ms of CPU a MB`;
    return `${cost}  peak ${(process.resourceUsage().maxRSS / 1000).toFixed(0).padStart(4)} MB  ${remark}`;
  },
});

if (!playRole({ worker })) {
  moveToPrivateLoopback();
  for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(CASES)) {
    for (const size of CASES[name].sizes) {
      const end = startEnd('worker');
      console.log(
        `${String(size).padStart(7)} ${name.padEnd(15)}${await end.ask('run', name, size).finally(end.stop)}`,
      );
    }
  }
}

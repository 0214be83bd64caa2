import { finished } from 'node:stream/promises';
import { connect, listen } from '../../dist/index.js';
import { Simulation } from '../../dist/sim/index.js';

const CHUNK = Buffer.alloc(64 * 1024);

/** Answers each stream with `size` bytes. */
export function answerWith(connection, size) {
  connection.on('stream', (stream) => {
    let left = size;
    const pump = () => {
      while (left > CHUNK.length) {
        left -= CHUNK.length;
        if (!stream.write(CHUNK)) return void stream.once('drain', pump);
      }
      stream.end(CHUNK.subarray(0, left));
    };
    stream.resume();
    pump();
  });
}

/** One request and its answer in virtual time, from the first packet to the last byte. */
export function simulatedDownload({ links, size, seed, prepare, options = {} }) {
  const sim = new Simulation({ seed, links });
  return sim.run(async () => {
    prepare?.(sim);
    const server = await listen({ ...sim.serverOptions, alpn: 'bench', ...options });
    server.on('connection', (connection) => answerWith(connection, size));
    const connection = await connect({ ...sim.clientOptions, alpn: 'bench', ...options });
    const stream = await connection.openStream();
    await finished(stream.end('get').resume());
    const arrived = sim.links.map(({ down }) => down.stats);
    // Each packet has 61 bytes of IP, UDP and QUIC around its data.
    const payloadBytes = arrived.reduce((sum, { bytes, packets }) => sum + bytes - 61 * packets, 0);
    return { ms: sim.nowMs, duplicates: payloadBytes / size - 1, linkBytes: arrived.map(({ bytes }) => bytes) };
  });
}

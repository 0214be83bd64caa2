// What does a path cost? Fetches 0.5 to 2 MB over one, two and three warm paths on loopback, as in Table I of
// Celestino and Romano, "An attempt at introducing Multipath in QUIC". Usage: node bench/warm-paths.js [ROUNDS]
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { finished } from 'node:stream/promises';
import { connect, createServer } from '../dist/http3/index.js';
import { createCertificate } from '../dist/index.js';
import { median, moveToPrivateLoopback } from './support/processes.js';

const HOST = '127.0.0.1';
const SIZES = [0.5e6, 1e6, 1.5e6, 2e6];
/** Their mean times in milliseconds, by the number of paths and by size. */
const PUBLISHED_MS = [
  [48.31, 93.68, 123.83, 182.34],
  [68.8, 125.6, 182.03, 319.77],
  [71.34, 128.06, 194.31, 406.6],
];
/** The default leaves a path idle where that is faster. The others use all: by the burst, and like the paper by the packet. */
const SCHEDULERS = { 'earliest-arrival': 'earliest-arrival', 'a burst each': burstEach, 'round-robin': 'round-robin' };
const WARM_UP_ROUNDS = 15;

function burstEach() {
  let lastId = -1;
  return {
    pick(paths) {
      const ready = paths.filter(({ sendableBytes }) => sendableBytes > 0);
      const path = ready.find(({ id }) => id > lastId) ?? ready[0];
      lastId = path.id;
      return path;
    },
  };
}

async function serve() {
  const { cert, key, pin } = await createCertificate();
  const body = Buffer.alloc(Math.max(...SIZES));
  const ports = [];
  for (const scheduler of Object.values(SCHEDULERS)) {
    const server = createServer({ cert, key, scheduler }, ({ url }, response) =>
      response.end(body.subarray(0, Number(url.slice(1)))),
    );
    await server.listen(0, HOST);
    ports.push(server.address().port);
  }
  process.send({ pin, ports });
  process.on('disconnect', () => process.exit());
}

async function openSession(port, pin, pathCount) {
  const session = await connect({ host: HOST, port, pin, paths: [{ localAddress: HOST }] });
  for (let index = 1; index < pathCount; index++)
    await session.connection.addPath({ localAddress: `127.0.0.${index + 1}` });
  return session;
}

async function fetchMs(session, size) {
  const startMs = performance.now();
  const stream = session.request({ path: `/${size}` });
  let bytes = 0;
  await finished(stream.on('data', (chunk) => (bytes += chunk.length)));
  if (bytes !== size) throw new Error(`${bytes} bytes arrived in place of ${size}`);
  return performance.now() - startMs;
}

function shuffled(items) {
  const keys = new Map(items.map((item) => [item, Math.random()]));
  return items.toSorted((a, b) => keys.get(a) - keys.get(b));
}

function printRow(label, timesMs, baseMs, note = '') {
  const cells = timesMs.map((ms) => `${ms.toFixed(2)} ms`.padStart(11)).join('');
  console.log(`${label.padEnd(21)}${cells}${(timesMs.at(-1) / baseMs).toFixed(2).padStart(8)}  ${note}`.trimEnd());
}

async function measure(rounds) {
  const server = fork(process.argv[1], ['serve']);
  const [{ pin, ports }] = await once(server, 'message');
  console.log(`Median times of ${rounds} requests on loopback with MTU 1500; 2 MB against one path; each path's share`);
  console.log(' '.repeat(21) + SIZES.map((size) => `${size / 1e6} MB`.padStart(11)).join(''));
  const cases = [];
  for (const [index, scheduler] of Object.keys(SCHEDULERS).entries()) {
    for (const pathCount of [1, 2, 3])
      cases.push({ scheduler, session: await openSession(ports[index], pin, pathCount), samples: SIZES.map(() => []) });
  }
  // Taking turns in a random order spreads the machine's noise, and each one's garbage, over all of them.
  for (let round = -WARM_UP_ROUNDS; round < rounds; round++) {
    for (const [at, size] of SIZES.entries()) {
      for (const { session, samples } of shuffled(cases)) {
        const ms = await fetchMs(session, size);
        if (round >= 0) samples[at].push(ms);
      }
    }
  }
  for (const { scheduler, session, samples } of cases) {
    const { paths, bytesReceived } = session.connection.stats();
    const shares = paths.map((path) => `${((100 * path.bytesReceived) / bytesReceived).toFixed(0)}%`).join(' ');
    const alone = cases.find((other) => other.scheduler === scheduler);
    printRow(`${scheduler}, ${paths.length}`, samples.map(median), median(alone.samples.at(-1)), shares);
    session.destroy();
  }
  for (const [index, timesMs] of PUBLISHED_MS.entries())
    printRow(`published, ${index + 1}`, timesMs, PUBLISHED_MS[0].at(-1));
  server.disconnect();
}

if (process.argv[2] === 'serve') {
  await serve();
} else {
  moveToPrivateLoopback();
  await measure(Number(process.argv[2] ?? 300));
}

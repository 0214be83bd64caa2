// Connections come and go over links that flap, and memory must stay flat. Usage: node bench/soak.js [MINUTES]
import { execFileSync } from 'node:child_process';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, createCertificate, listen } from '../dist/index.js';
import { memory, playRole, startEnd } from './support/ends.js';
import { moveToPrivateLoopback } from './support/processes.js';

const SERVER = '10.0.0.1';
const LINKS = ['10.0.1.1', '10.0.2.1', '10.0.3.1'];
const DIALECTS = ['ietf', 'liu-03', 'deconinck-07'];
const OPTIONS = { host: SERVER, port: 4433, alpn: 'soak', idleTimeoutMs: 10_000 };
const CLIENTS = 30;
const REPORTS = 10;
const DATA = Buffer.alloc(200_000, 'soak');

const upTo = (limit) => Math.floor(Math.random() * limit);
const ip = (...args) => execFileSync('ip', args, { env: { PATH: `${process.env.PATH}:/usr/sbin:/sbin` } });

/** One connection's life: echoes, datagrams and a cancelled stream, and then one of the ways to end. */
async function visit(pin) {
  const dialect = DIALECTS[upTo(DIALECTS.length)];
  const connection = await connect({
    ...OPTIONS,
    pin,
    dialect,
    paths: LINKS.map((localAddress) => ({ localAddress })),
  });
  for (let count = 1 + upTo(8); count > 0; count--) {
    const sent = DATA.subarray(upTo(DATA.length));
    if (!(await buffer((await connection.openStream()).end(sent))).equals(sent)) throw new Error('an echo is wrong');
    connection.sendDatagram(sent.subarray(0, 500));
    (await connection.openStream()).end(sent).destroy();
    await sleep(upTo(1000));
  }
  await (upTo(2) ? connection.close() : connection.destroy({ errorCode: 1 }));
}

const roles = {
  server() {
    let server;
    return {
      memory,
      async listen(credentials) {
        server = await listen({ ...OPTIONS, ...credentials, dialect: DIALECTS });
        server.on('connection', (connection) => connection.on('stream', (stream) => stream.pipe(stream)));
      },
      close: () => server.close(),
    };
  },
  client() {
    const outcomes = { done: 0 };
    let loops;
    let stopping = false;
    async function loop(pin) {
      while (!stopping) {
        const outcome = await visit(pin).then(
          () => 'done',
          (error) => error.code ?? error.message,
        );
        // Naming an address that is down at that moment is refused, rightly.
        if (outcome === 'ERR_QUIC_INTERFACE') await sleep(100);
        else outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
      }
    }
    return {
      memory,
      start: (pin) => void (loops = Array.from({ length: CLIENTS }, () => loop(pin))),
      stop: () => ((stopping = true), Promise.all(loops).then(() => outcomes)),
    };
  },
};

async function flapUntil(endMs) {
  while (performance.now() < endMs) {
    const address = `${LINKS[upTo(LINKS.length)]}/32`;
    ip('address', 'del', address, 'dev', 'lo');
    await sleep(upTo(1500));
    ip('address', 'add', address, 'dev', 'lo');
    await sleep(upTo(1500));
  }
}

if (!playRole(roles)) {
  moveToPrivateLoopback();
  const [minutes = 20] = process.argv.slice(2).map(Number);
  for (const address of [SERVER, ...LINKS]) ip('address', 'add', `${address}/32`, 'dev', 'lo');
  const { cert, key, pin } = await createCertificate();
  const [server, client] = ['server', 'client'].map((role) => startEnd(role, ['--expose-gc']));
  const describe = ({ liveBytes, residentBytes }) =>
    `${(liveBytes / 1e6).toFixed(1)} MB live, ${(residentBytes / 1e6).toFixed(0)} resident`;
  try {
    await server.ask('listen', { cert, key });
    await client.ask('start', pin);
    const startMs = performance.now();
    for (let report = 1; report <= REPORTS; report++) {
      await flapUntil(startMs + (60_000 * minutes * report) / REPORTS);
      const ends = `server ${describe(await server.ask('memory'))}; client ${describe(await client.ask('memory'))}`;
      console.log(`${((minutes * report) / REPORTS).toFixed(1).padStart(5)} min: ${ends}`);
    }
    const outcomes = await client.ask('stop');
    console.log('connections:', outcomes);
    await server.ask('close');
    const ends = await Promise.race([
      Promise.all([server.release(), client.release()]),
      sleep(5000, ['a handle is still open'], { ref: false }),
    ]);
    console.log(ends.join('\n'));
    process.exitCode = Object.keys(outcomes).length === 1 && ends.every((end) => end.endsWith('status 0')) ? 0 : 1;
  } finally {
    await Promise.all([server.stop(), client.stop()]);
  }
}

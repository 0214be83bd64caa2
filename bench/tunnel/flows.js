// What many flows leave behind in a relay and a tunnel: node bench/tunnel/flows.js [AT_ONCE] [IN_SEQUENCE] [LANES]. Linux only.
import assert from 'node:assert';
import { spawn } from 'node:child_process';
import { on, once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { moveToPrivateLoopback, MPQUIC } from '../support/processes.js';

moveToPrivateLoopback();
const [atOnce = 2000, inSequence = 100_000, lanes = 1] = process.argv.slice(2).map(Number);
const HOST = '127.0.0.1';
const REPORTER = `process.on('message', () => { gc(); gc(); process.send(process.memoryUsage()); }); process.channel.unref();`;
const directory = mkdtempSync(join(tmpdir(), 'mpquic-flows-'));

function start(args) {
  const flags = ['--expose-gc', '--import', `data:text/javascript,${REPORTER}`];
  const child = spawn(MPQUIC[0], [...flags, MPQUIC[1], ...args], {
    cwd: directory,
    stdio: ['ignore', 'pipe', 'ignore', 'ipc'],
  });
  process.once('exit', () => child.kill());
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  return { child, line: async () => (await lines.next()).value };
}

async function report(when) {
  await sleep(1000);
  const figures = [];
  for (const [name, { child }] of Object.entries({ relay, tunnel })) {
    child.send('report');
    const [{ heapUsed, arrayBuffers, rss }] = await once(child, 'message');
    const [heap, buffers, resident] = [heapUsed, arrayBuffers, rss].map((bytes) => (bytes / 1e6).toFixed(1));
    figures.push(
      `${name}: ${readdirSync(`/proc/${child.pid}/fd`).length} descriptors, heap ${heap} + buffers ${buffers} MB, resident ${resident} MB`,
    );
  }
  console.log(`${when.padEnd(32)} ${figures.join('; ')}`);
}

async function open(message) {
  const socket = connect({ host: HOST, port, allowHalfOpen: true, noDelay: true });
  socket.write(message);
  let echoed = '';
  for await (const [chunk] of on(socket, 'data')) if ((echoed += chunk).length >= message.length) break;
  assert.equal(echoed, message);
  return socket;
}

/** One flow in ten is reset, and the others are closed in order. */
async function finish(socket, number) {
  if (number % 10 === 0) socket.resetAndDestroy();
  else assert.equal(await text(socket.end('bye')), 'bye');
}

async function sequence(count) {
  let next = 0;
  const lane = async () => {
    for (let number; (number = next++) < count;) await finish(await open(`flow ${number}`), number);
  };
  await Promise.all(Array.from({ length: lanes }, lane));
}

const echo = createServer({ allowHalfOpen: true, noDelay: true }, (socket) =>
  socket.on('error', () => undefined).pipe(socket),
);
await once(echo.listen({ host: HOST, port: 0, backlog: 8192 }), 'listening');
const relay = start(['relay', '--host', HOST, '--port', '0', '--token-file', 'token', '--allow', HOST]);
await relay.line();
const printed = (await relay.line()).trim().split(' ').slice(1, -2);
const tunnel = start([...printed, '--path', HOST, '--path', HOST, '-L', `0:${HOST}:${echo.address().port}`]);
const port = Number(/:(\d+) to/.exec(await tunnel.line())[1]);

await sequence(1000);
await report('after 1000 flows, to warm up');
const sockets = await Promise.all(Array.from({ length: atOnce }, (_, number) => open(`flow ${number}`)));
await report(`with ${atOnce} open`);
await Promise.all(sockets.map(finish));
await report('after they have closed');
for (const share of ['half', 'all']) {
  const startMs = performance.now();
  await sequence(inSequence / 2);
  await report(`after ${share} of ${inSequence}, ${Math.round((500 * inSequence) / (performance.now() - startMs))}/s`);
}
rmSync(directory, { recursive: true });
process.exit();

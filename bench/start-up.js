// How long does `get` take from process start to its first packet? Usage: node bench/start-up.js
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { median, MPQUIC, start } from './support/processes.js';

const RUNS = 15;

async function firstPacketMs(command) {
  const socket = createSocket('udp4');
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  const startMs = performance.now();
  const program = start(command(socket.address().port));
  await Promise.race([once(socket, 'message'), program.ended]);
  const elapsedMs = performance.now() - startMs;
  await program.stop();
  socket.close();
  if (program.errors) throw new Error(program.errors);
  return elapsedMs;
}

const empty = [];
const get = [];
for (let run = 0; run < RUNS; run++) {
  empty.push(await firstPacketMs(() => [process.execPath, '-e', '']));
  get.push(await firstPacketMs((port) => [...MPQUIC, 'get', `https://127.0.0.1:${port}/`, '-o', '/dev/null']));
}
console.log(
  `An empty Node program ends after ${median(empty).toFixed(0)} ms; get sends after ${median(get).toFixed(0)} ms`,
);

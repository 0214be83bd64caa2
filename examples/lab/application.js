// How long does an application's own exchange take as the first link gets worse?
import { text } from 'node:stream/consumers';
import { connect, listen } from 'mpquic';
import { runLab } from 'mpquic/sim';

async function workload({ sim, serverOptions, clientOptions }) {
  const server = await listen({ ...serverOptions, alpn: 'echo' });
  server.on('connection', (connection) => connection.on('stream', (stream) => stream.pipe(stream)));
  const connection = await connect({ ...clientOptions, alpn: 'echo' });
  for (let count = 0; count < 10; count++) await text((await connection.openStream()).end('hello'));
  return { timeMs: sim.nowMs };
}

const links = [{ rtt: '20 ms' }, { rtt: '60 ms' }];
const { scenarios } = await runLab([{ links, workload, vary: { 'links.0.loss': ['0%', '30%'] }, seeds: 3 }]);
for (const { values, variants } of scenarios[0].points) {
  for (const { name, summary } of variants)
    console.log(`${values['links.0.loss']} loss, ${name}: ${summary.timeMs.median} ms`);
}

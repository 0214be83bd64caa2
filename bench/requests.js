// Small requests a second with 100 in flight: mpquic/http3 beside node:http2 with TLS.
// Usage: node bench/requests.js [SECONDS]. Options given to node, such as --cpu-prof, reach both ends.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import http2 from 'node:http2';
import { fileURLToPath } from 'node:url';
import { createCertificate } from '../dist/index.js';
import * as http3 from '../dist/http3/index.js';

const HOST = '127.0.0.1';
const IN_FLIGHT = 100;
const WARM_UP_MS = 1000;
const BODY = 'Hello, world!';

function handle(request, response) {
  response.setHeader('content-type', 'text/plain');
  response.end(BODY);
}

const stacks = {
  'node:http2': {
    async serve({ cert, key }) {
      const server = http2.createSecureServer({ cert, key }, handle).listen(0, HOST);
      await once(server, 'listening');
      return server.address().port;
    },
    connect: ({ port, cert }) => http2.connect(`https://${HOST}:${port}`, { ca: cert }),
  },
  'mpquic/http3': {
    async serve({ cert, key }) {
      const server = http3.createServer({ cert, key }, handle);
      await server.listen(0, HOST);
      return server.address().port;
    },
    connect: ({ port, cert }) => http3.connect({ host: HOST, port, ca: cert }),
  },
};

/** Resolves to the requests a second that were answered in full after the warm-up. */
async function load(session, seconds) {
  let answered = 0;
  function next() {
    let bytes = 0;
    const stream = session.request();
    stream.on('data', (chunk) => (bytes += chunk.length));
    stream.on('error', (error) => {
      throw error;
    });
    stream.on('end', () => {
      if (bytes !== BODY.length) throw new Error(`a response has ${bytes} bytes`);
      answered++;
      next();
    });
  }
  const countAfter = (delayMs) =>
    new Promise((resolve) => setTimeout(() => resolve([answered, performance.now()]), delayMs));
  for (let count = 0; count < IN_FLIGHT; count++) next();
  const [startCount, startMs] = await countAfter(WARM_UP_MS);
  const [endCount, endMs] = await countAfter(1000 * seconds);
  return (1000 * (endCount - startCount)) / (endMs - startMs);
}

async function start(task) {
  const child = fork(fileURLToPath(import.meta.url));
  const exited = once(child, 'exit');
  child.send(task);
  const [result] = await Promise.race([once(child, 'message'), exited.then(() => [])]);
  if (result === undefined) throw new Error(`the ${task.role} of ${task.name} failed`);
  return { result, stop: () => (child.disconnect(), exited) };
}

async function compare(seconds) {
  const { cert, key } = await createCertificate();
  const rates = [];
  for (const name of Object.keys(stacks)) {
    const server = await start({ role: 'server', name, cert, key });
    const client = await start({ role: 'client', name, cert, port: server.result, seconds });
    await client.stop();
    await server.stop();
    rates.push(client.result);
    console.log(`${name.padEnd(14)}${client.result.toFixed(0).padStart(7)} requests/s`);
  }
  console.log(`${'ratio'.padEnd(14)}${(rates[1] / rates[0]).toFixed(2).padStart(7)}`);
}

if (process.send) {
  process.once('disconnect', () => process.exit());
  const [task] = await once(process, 'message');
  const { serve, connect } = stacks[task.name];
  process.send(task.role === 'server' ? await serve(task) : await load(await connect(task), task.seconds));
} else {
  await compare(Number(process.argv[2] ?? 3));
}

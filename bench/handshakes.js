// Full handshakes a second with 16 under way: mpquic beside node:tls, with the same certificate, group and cipher suite.
// Usage: node bench/handshakes.js [ROUNDS] [ec|ed25519|rsa]. Options given to node, such as --cpu-prof, reach both ends.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import tls from 'node:tls';
import { fileURLToPath } from 'node:url';
import * as mpquic from '../dist/index.js';
import { median } from './support/processes.js';

const HOST = '127.0.0.1';
const IN_FLIGHT = 16;
const ROUND_HANDSHAKES = 1000;
const SETTINGS = { ecdhCurve: 'X25519', ciphers: 'TLS_AES_128_GCM_SHA256' };

// Each client checks the certificate and the name, and closes once the handshake is complete.
const stacks = {
  'node:tls': {
    async serve({ cert, key }, onHandshake) {
      const server = tls.createServer({ ...SETTINGS, cert, key, ALPNProtocols: ['bench'] }, (socket) => {
        onHandshake();
        socket.on('error', () => undefined).resume();
      });
      await once(server.listen(0, HOST), 'listening');
      return server.address().port;
    },
    client({ port, cert }) {
      const secureContext = tls.createSecureContext({ ...SETTINGS, ca: cert });
      return async () => {
        const socket = tls.connect({ host: HOST, port, secureContext, ALPNProtocols: ['bench'] });
        await once(socket, 'secureConnect');
        await once(socket.end().resume(), 'close');
      };
    },
  },
  mpquic: {
    async serve({ cert, key }, onHandshake) {
      const server = await mpquic.listen({ ...SETTINGS, cert, key, alpn: 'bench', host: HOST });
      return server.on('connection', onHandshake).address().port;
    },
    client({ port, cert }) {
      return async () => {
        const connection = await mpquic.connect({ ...SETTINGS, host: HOST, port, ca: cert, alpn: 'bench' });
        await connection.close();
      };
    },
  },
};

/** A server answers each message at once, a client after that many handshakes: with its count, and its CPU time so far. */
async function work() {
  process.once('disconnect', () => process.exit());
  const [task] = await once(process, 'message');
  const { serve, client } = stacks[task.name];
  const handshake = task.role === 'client' && client(task);
  let count = 0;
  process.on('message', async (wanted) => {
    const loop = async () => {
      for (; wanted-- > 0; count++) await handshake();
    };
    await Promise.all(Array.from({ length: IN_FLIGHT }, loop));
    const { user, system } = process.cpuUsage();
    process.send({ count, cpuUs: user + system });
  });
  process.send(handshake ? 'ready' : await serve(task, () => count++));
}

async function start(task) {
  const child = fork(fileURLToPath(import.meta.url));
  const exited = once(child, 'exit');
  const ask = async (message) => {
    child.send(message);
    const [answer] = await Promise.race([once(child, 'message'), exited.then(() => [])]);
    if (answer === undefined) throw new Error(`the ${task.role} of ${task.name} failed`);
    return answer;
  };
  return { result: await ask(task), ask, stop: () => (child.disconnect(), exited) };
}

async function runRound({ server, client }) {
  const before = await Promise.all([server.ask(0), client.ask(0)]);
  const startMs = performance.now();
  const clientAfter = await client.ask(ROUND_HANDSHAKES);
  const after = [await server.ask(0), clientAfter];
  const change = (end, field) => after[end][field] - before[end][field];
  // The server's count, since it is the last to finish each handshake.
  const count = change(0, 'count');
  const rate = (1000 * count) / (performance.now() - startMs);
  return { rate, serverUs: change(0, 'cpuUs') / count, clientUs: change(1, 'cpuUs') / count };
}

function report(title, pairs, from, to) {
  console.log(title);
  const rates = pairs.map(({ name, rounds }) => {
    const [rate, serverUs, clientUs] = ['rate', 'serverUs', 'clientUs'].map((field) =>
      Math.round(median(rounds.slice(from, to).map((round) => round[field]))),
    );
    const cpu = `CPU for each: server ${serverUs} µs, client ${clientUs} µs`;
    console.log(`  ${name.padEnd(10)}${String(rate).padStart(6)} handshakes/s; ${cpu}`);
    return rate;
  });
  console.log(`  ${'ratio'.padEnd(10)}${(rates[1] / rates[0]).toFixed(2).padStart(6)}`);
}

/** The stacks take turns, so that whatever else the machine does slows both alike. */
async function compare(roundCount, keyType) {
  const { cert, key } = await mpquic.createCertificate({ keyType });
  const pairs = [];
  for (const name of Object.keys(stacks)) {
    const server = await start({ role: 'server', name, cert, key });
    pairs.push({ name, server, client: await start({ role: 'client', name, cert, port: server.result }), rounds: [] });
  }
  for (let round = 0; round < roundCount; round++) for (const pair of pairs) pair.rounds.push(await runRound(pair));
  await Promise.all(pairs.flatMap(({ client, server }) => [client.stop(), server.stop()]));
  report(`The first ${ROUND_HANDSHAKES}, while V8 compiles:`, pairs, 0, 1);
  report(`Median of the later half of ${roundCount} such rounds:`, pairs, roundCount >> 1);
}

await (process.send ? work() : compare(Number(process.argv[2] ?? 14), process.argv[3] ?? 'ec'));

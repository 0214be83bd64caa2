// Full handshakes a second with 16 under way: mpquic beside node:tls, with the same certificate, group and cipher suite.
// Usage: node bench/handshakes.js [SECONDS] [ec|ed25519|rsa]. Options given to node, such as --cpu-prof, reach both ends.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import tls from 'node:tls';
import { fileURLToPath } from 'node:url';
import * as mpquic from '../dist/index.js';

const HOST = '127.0.0.1';
const IN_FLIGHT = 16;
const WARM_UP_MS = 5000;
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

/** Answers each message with the handshakes that this end has completed, and the CPU time that it has used. */
async function work() {
  process.once('disconnect', () => process.exit());
  const [task] = await once(process, 'message');
  const { serve, client } = stacks[task.name];
  let count = 0;
  process.on('message', () => {
    const { user, system } = process.cpuUsage();
    process.send({ count, cpuUs: user + system, timeMs: performance.now() });
  });
  if (task.role === 'server') return void process.send(await serve(task, () => count++));
  const handshake = client(task);
  process.send('started');
  await Promise.all(
    Array.from({ length: IN_FLIGHT }, async () => {
      for (; ; count++) await handshake();
    }),
  );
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
  return { result: await ask(task), sample: () => ask('sample'), stop: () => (child.disconnect(), exited) };
}

async function compare(seconds, keyType) {
  const { cert, key } = await mpquic.createCertificate({ keyType });
  const rates = [];
  for (const name of Object.keys(stacks)) {
    const server = await start({ role: 'server', name, cert, key });
    const client = await start({ role: 'client', name, cert, port: server.result });
    const sampleAfter = async (delayMs) => {
      await new Promise((resolve) => setTimeout(resolve, delayMs));
      return Promise.all([server.sample(), client.sample()]);
    };
    const before = await sampleAfter(WARM_UP_MS);
    const after = await sampleAfter(1000 * seconds);
    await client.stop();
    await server.stop();
    // The server's count, since it is the last to finish each handshake.
    const change = (end, field) => after[end][field] - before[end][field];
    const [serverUs, clientUs] = [0, 1].map((end) => (change(end, 'cpuUs') / change(0, 'count')).toFixed(0));
    rates.push((1000 * change(0, 'count')) / change(0, 'timeMs'));
    const rate = rates.at(-1).toFixed(0).padStart(7);
    console.log(`${name.padEnd(10)}${rate} handshakes/s; CPU for each: server ${serverUs} µs, client ${clientUs} µs`);
  }
  console.log(`${'ratio'.padEnd(10)}${(rates[1] / rates[0]).toFixed(2).padStart(7)}`);
}

await (process.send ? work() : compare(Number(process.argv[2] ?? 4), process.argv[3] ?? 'ec'));

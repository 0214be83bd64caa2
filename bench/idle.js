// What idle two-path connections cost their server. Usage: node bench/idle.js [CONNECTIONS [KEEP_ALIVE_SECONDS]]
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, createCertificate, listen } from '../dist/index.js';
import { cpuMs, loopbackPaths, memory, playRole, startEnd } from './support/ends.js';

const OPTIONS = { host: '127.0.0.1', alpn: 'idle', idleTimeoutMs: 3_600_000 };
/** Each path of a client is a socket, and a process may have only so many. */
const CONNECTIONS_PER_CLIENT = 2500;
const CONNECTING_AT_ONCE = 8;

const roles = {
  server() {
    const connections = new Set();
    return {
      memory,
      cpuMs,
      twoPathCount: () =>
        [...connections].filter(({ paths }) => paths.filter(({ state }) => state === 'active').length === 2).length,
      async listen(credentials) {
        const server = await listen({ ...OPTIONS, ...credentials });
        server.on('connection', (connection) => {
          connections.add(connection);
          connection.on('stream', (stream) => stream.pipe(stream)).on('close', () => connections.delete(connection));
        });
        return server.address().port;
      },
    };
  },
  client: () => ({
    memory,
    async connect(count, options) {
      const connectNext = async () => {
        while (count-- > 0) {
          const connection = await connect({ ...OPTIONS, ...options, paths: loopbackPaths(2) });
          await text((await connection.openStream()).end('hello'));
          while (connection.paths.filter(({ state }) => state === 'active').length < 2) await once(connection, 'path');
        }
      };
      await Promise.all(Array.from({ length: CONNECTING_AT_ONCE }, connectNext));
    },
  }),
};

if (!playRole(roles)) {
  const [count = 10_000, keepAliveSeconds = 0] = process.argv.slice(2).map(Number);
  const { cert, key, pin } = await createCertificate();
  const server = startEnd('server', ['--expose-gc']);
  const clients = Array.from({ length: Math.ceil(count / CONNECTIONS_PER_CLIENT) }, () =>
    startEnd('client', ['--expose-gc']),
  );
  try {
    const port = await server.ask('listen', { cert, key });
    const before = [await server.ask('memory'), await clients[0].ask('memory')];
    for (const client of clients)
      await client.ask('connect', count / clients.length, { port, pin, keepAliveMs: 1000 * keepAliveSeconds });
    await sleep(3000);
    const after = [await server.ask('memory'), await clients[0].ask('memory')];
    const [startCpuMs, startMs] = [await server.ask('cpuMs'), performance.now()];
    await sleep(1000 * Math.max(15, keepAliveSeconds));
    const share = ((await server.ask('cpuMs')) - startCpuMs) / (performance.now() - startMs);
    const each = (end, name, connections) =>
      `${((after[end][name] - before[end][name]) / connections / 1000).toFixed(1)} kB`;
    console.log(
      `${await server.ask('twoPathCount')} of ${count} idle connections have two paths; keep-alive ${keepAliveSeconds || 'off'}`,
    );
    console.log(
      `server: ${each(0, 'liveBytes', count)} live and ${each(0, 'residentBytes', count)} resident each, ${(100 * share).toFixed(2)}% of a core`,
    );
    console.log(`client: ${each(1, 'liveBytes', count / clients.length)} live each`);
  } finally {
    await Promise.all([server, ...clients].map((end) => end.stop()));
  }
}

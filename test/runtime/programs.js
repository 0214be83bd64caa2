// Programs that need a process of their own. Each prints one line, and must then end by itself.
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, createCertificate, listen } from 'mpquic';

const { cert, key } = await createCertificate();
const server = await listen({ host: '127.0.0.1', cert, key, alpn: 'test' });
const options = { host: '127.0.0.1', port: server.address().port, ca: cert, alpn: 'test' };

const programs = {
  async unref() {
    server.unref();
    const connection = await connect({ ...options, keepAliveMs: 10 });
    return connection.unref().closed;
  },

  async throwingListeners() {
    const caught = new Set();
    process.on('uncaughtException', ({ message }) => caught.add(message));
    const thrower = (event) => () => {
      throw new Error(event);
    };
    server.on('connection', (connection) => {
      connection.on('stream', (stream) => (stream.id === 0 ? stream.on('data', thrower('data')) : stream.pipe(stream)));
      for (const event of ['stream', 'datagram', 'error', 'close']) connection.on(event, thrower(event));
    });
    server.on('connection', thrower('connection'));
    const connection = await connect(options);
    connection.sendDatagram(Buffer.of(1));
    (await connection.openStream()).end('upsets');
    const answer = await text((await connection.openStream()).end('works'));
    await connection.close({ errorCode: 1 });
    await server.close();
    return [answer, ...[...caught].sort()];
  },

  async closeAtRandom() {
    const paths = [{ localAddress: '127.0.0.1' }, { localAddress: '127.0.0.2' }];
    const flood = async (connection) => {
      (await connection.openStream()).end(Buffer.alloc(300_000));
      while (!connection.closed) {
        for (let count = 0; count < 5; count++) connection.sendDatagram(Buffer.alloc(500), { redundant: true });
        await sleep(1);
      }
    };
    server.on('connection', (connection) => void flood(connection));
    let closed = 0;
    for (let round = 0; round < 16; round++) {
      const [[far], near] = await Promise.all([once(server, 'connection'), connect({ ...options, paths })]);
      const ends = [near, far].map((end) => new Promise((resolve) => end.on('close', resolve)));
      for (const end of [near, far]) end.on('stream', (stream) => stream.resume());
      const closer = round % 2 ? near : far;
      let datagramsLeft = 1 + Math.floor(60 * Math.random());
      closer.on('datagram', () => --datagramsLeft === 0 && (round % 4 < 2 ? closer.destroy() : closer.close()));
      await Promise.all([flood(near), ...ends]);
      closed++;
    }
    await server.close();
    return closed;
  },

  async manyStreams() {
    server.on('connection', (connection) => {
      connection.on('stream', (stream) =>
        stream
          .on('reset', () => stream.reset())
          .on('end', () => stream.end())
          .resume(),
      );
    });
    const connection = await connect(options);
    const endings = [(stream) => stream.end('x'), (stream) => stream.reset(1), (stream) => stream.destroy()];
    const run = async (count) => {
      const worker = async () => {
        while (count-- > 0) {
          const ending = endings[count % 3];
          const stream = await connection.openStream();
          ending(stream.on('reset', () => undefined).resume());
          await new Promise((resolve) => stream.on('close', resolve));
        }
      };
      await Promise.all(Array.from({ length: 200 }, worker));
      globalThis.gc();
      const { heapUsed, external } = process.memoryUsage();
      return heapUsed + external;
    };
    const before = await run(10_000);
    const growthBytes = (await run(90_000)) - before;
    await server.destroy();
    return growthBytes;
  },
};

console.log(JSON.stringify(await programs[process.argv[2]]()));

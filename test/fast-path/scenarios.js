// Cases that need a process of their own. Each prints its result as JSON, and must then exit by itself.
import { once } from 'node:events';
import { constants } from 'node:os';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { PacketBatch } from '../../dist/core/protection/cipher.js';
import { cipherProvider, native, openSocket } from '../../dist/runtime/fast-path.js';

async function peer(address, { onDatagrams, device } = {}) {
  const arrivals = [];
  const errors = [];
  const socket = await openSocket(
    { address, port: 0, device },
    {
      onDatagrams(bytes, start, end, segmentBytes, local, remote) {
        for (let at = start; at < end; at += segmentBytes) {
          arrivals.push({ text: bytes.toString('latin1', at, Math.min(at + segmentBytes, end)), local, remote });
        }
        onDatagrams?.();
      },
      onBatchEnd() {},
      onSendError: (code) => errors.push(code),
    },
  );
  socket.setRef(false);
  const scratch = Buffer.alloc(65_000);
  return {
    socket,
    errors,
    send(to, text, segmentBytes = text.length, from = socket.address) {
      socket.send(scratch, scratch.write(text), segmentBytes, from, to, 0);
    },
    async receive(count) {
      while (arrivals.length < count) await nextTurn();
      return arrivals;
    },
    async texts(count) {
      return (await this.receive(count)).map(({ text }) => text);
    },
  };
}

const scenarios = {
  async keepAlive() {
    const { socket } = await peer('127.0.0.1');
    socket.setRef(true);
    // This timer fires only if the socket holds the loop open.
    await new Promise((resolve) => setTimeout(resolve, 20).unref());
    socket.close();
    return 'kept alive';
  },

  async throwingListener() {
    const caught = [];
    process.on('uncaughtException', ({ message }) => caught.push(message));
    const self = await peer('127.0.0.1', {
      onDatagrams() {
        throw new Error('from the listener');
      },
    });
    for (const count of [1, 2]) {
      self.send(self.socket.address, 'x');
      await self.receive(count);
    }
    return caught;
  },

  async workers() {
    const endings = ['return', 'terminate', 'exit', 'throw'].map(async (ending) => {
      const worker = new Worker(new URL(import.meta.url), { workerData: ending });
      worker.on('message', () => worker.terminate());
      const [outcome] = await once(worker, 'exit').catch(({ message }) => [message]);
      return outcome;
    });
    return Promise.all(endings);
  },

  async sendErrors() {
    const self = await peer('127.0.0.1');
    for (const code of ['ENETUNREACH', 'EADDRNOTAVAIL', 'EINVAL', 'EPERM', 'EMSGSIZE']) {
      self.send({ address: '127.0.0.4', port: constants.errno[code] }, 'aabb', 2);
    }
    self.send(self.socket.address, 'fine');
    return { received: await self.texts(1), errors: self.errors };
  },

  async fullBuffer() {
    const [server, client] = [await peer('127.0.0.5'), await peer('127.0.0.1')];
    client.send(server.socket.address, 'first');
    client.send(server.socket.address, 'other');
    client.socket.close();
    return { received: await server.texts(native ? 1 : 2), errors: client.errors };
  },

  async gsoFailure() {
    const [broken, sound, client] = [await peer('127.0.0.3'), await peer('127.0.0.1'), await peer('127.0.0.1')];
    for (const server of [broken, sound, broken, sound]) client.send(server.socket.address, 'aabbc', 2);
    return { broken: await broken.texts(6), sound: await sound.texts(6), errors: client.errors };
  },

  async linkLocal() {
    const [server, client] = [await peer('::'), await peer('fe80::1%lo')];
    client.send({ address: 'fe80::2%lo', port: server.socket.address.port }, 'ping');
    const [{ local, remote }] = await server.receive(1);
    server.send(remote, 'pong', 4, local);
    const [reply] = await client.receive(1);
    return { client: remote.address, dialled: local.address, replier: reply.remote.address };
  },

  async smallMtu() {
    const results = [];
    for (const [from, to] of [
      ['127.0.0.1', '127.0.0.1'],
      ['::', '127.0.0.1'],
      ['::1', '::1'],
    ]) {
      const [server, client] = [await peer(to), await peer(from)];
      client.send(server.socket.address, 'x'.repeat(1400));
      client.send(server.socket.address, 'x'.repeat(2800), 1400);
      client.send(server.socket.address, 'x'.repeat(1200));
      results.push({ firstBytes: (await server.texts(1))[0].length, errors: client.errors });
    }
    return results;
  },
};

/** Ends a thread that has a socket open, in the middle of its listener unless it simply returns. */
async function runWorker(ending) {
  const batch = new PacketBatch(Buffer.alloc(40));
  batch.add(0, 1, 2, 40, 0);
  cipherProvider.payloadCipher('aes-128-gcm', Buffer.alloc(16), Buffer.alloc(12)).seal(batch, 0);
  const self = await peer('127.0.0.1', {
    onDatagrams() {
      if (ending === 'exit') process.exit(7);
      if (ending === 'throw') throw new Error('from the worker');
      if (ending !== 'terminate') return;
      parentPort.postMessage('listening');
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
    },
  });
  self.send(self.socket.address, 'x');
  await self.receive(1);
}

if (isMainThread) console.log(JSON.stringify(await scenarios[process.argv[2]]()));
else await runWorker(workerData);

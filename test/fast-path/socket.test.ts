import { randomBytes } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import type { SocketAddress } from '../../src/core/address.js';
import type { SocketOptions } from '../../src/runtime/datagram-socket.js';
import { sockets } from './implementations.js';

interface Arrival {
  bytes: Buffer;
  local: SocketAddress;
  remote: SocketAddress;
  ecn: number;
}

const ROUTES = [
  { server: '127.0.0.1', client: '127.0.0.1' },
  { server: '::1', client: '::1' },
  { server: '0.0.0.0', client: '127.0.0.1' },
  { server: '::', client: '127.0.0.1' },
  { server: '::', client: '::1' },
];

describe.each(sockets)('$name socket', ({ name, open }) => {
  const nativeIt = it.runIf(name === 'native');

  async function peer(address: string, options: Partial<SocketOptions> = {}, onDatagrams?: () => void) {
    const arrivals: Arrival[] = [];
    const batchEnds: number[] = [];
    const errors: string[] = [];
    const socket = await open(
      { address, port: 0, ...options },
      {
        onDatagrams(bytes, start, end, segmentBytes, local, remote, ecn) {
          for (let at = start; at < end; at += segmentBytes) {
            arrivals.push({
              bytes: Buffer.from(bytes.subarray(at, Math.min(at + segmentBytes, end))),
              local,
              remote,
              ecn,
            });
          }
          onDatagrams?.();
        },
        onBatchEnd: () => batchEnds.push(arrivals.length),
        onSendError: (code) => errors.push(code),
      },
    );
    onTestFinished(() => socket.close());
    return {
      socket,
      port: socket.address.port,
      arrivals,
      batchEnds,
      errors,
      send(to: SocketAddress, bytes: Buffer, segmentBytes = bytes.length, ecn = 0, from = socket.address) {
        socket.send(bytes, bytes.length, segmentBytes, from, to, ecn);
      },
      async receive(count: number) {
        await vi.waitUntil(() => (batchEnds.at(-1) ?? 0) >= count, { interval: 1, timeout: 20_000 });
        return arrivals;
      },
    };
  }

  it.each(ROUTES)('carries a burst from $client to $server, and a reply back', async (route) => {
    const [server, client] = [await peer(route.server), await peer(route.client)];
    const dialled = { address: route.client, port: server.port };
    const burst = randomBytes(3 * 1200 + 77);
    const reused = Buffer.from(burst);
    client.send(dialled, reused, 1200);
    reused.fill(0);

    const arrivals = await server.receive(4);
    expect(arrivals.map(({ bytes }) => bytes.length)).toEqual([1200, 1200, 1200, 77]);
    expect(Buffer.concat(arrivals.map(({ bytes }) => bytes)).equals(burst)).toBe(true);
    expect(arrivals[0].remote).toEqual(client.socket.address);
    expect(arrivals[0].local).toEqual(name === 'native' ? dialled : server.socket.address);

    server.send(arrivals[0].remote, Buffer.from('reply'), 1200, 0, arrivals[0].local);
    expect(await client.receive(1)).toMatchObject([{ bytes: Buffer.from('reply'), remote: dialled }]);
  });

  it.each([
    [130, 300],
    [50, 1472],
  ])('carries %d datagrams of %d bytes, more than one offloaded send takes', async (count, size) => {
    const [server, client] = [await peer('127.0.0.1'), await peer('127.0.0.1')];
    const burst = randomBytes(count * size - 1);
    client.send(server.socket.address, burst, size);
    const arrivals = (await server.receive(count)).map(({ bytes }) => bytes);
    expect(arrivals.map(({ length }) => length)).toEqual([...Array<number>(count - 1).fill(size), size - 1]);
    expect(Buffer.concat(arrivals).equals(burst)).toBe(true);
  });

  it('keeps apart datagrams of different sizes and senders, and names a sender with one object', async () => {
    const [server, first, second] = [await peer('127.0.0.1'), await peer('127.0.0.1'), await peer('127.0.0.1')];
    const sizes = [100, 100, 50, 50, 100, 200, 1, 60_000, 60_000];
    for (const size of sizes) first.send(server.socket.address, Buffer.alloc(size));
    second.send(server.socket.address, Buffer.alloc(10));
    const arrivals = await server.receive(10);
    expect(arrivals.map(({ bytes }) => bytes.length)).toEqual([...sizes, 10]);
    expect(arrivals[8].remote).toBe(arrivals[0].remote);
    expect(arrivals[8].local).toBe(arrivals[0].local);
    expect(arrivals[9].remote.port).toBe(second.port);
  });

  nativeIt('reads on after a rest, and may be closed during one', async () => {
    const server = await peer('127.0.0.1', {}, () => server.socket.rest?.());
    const client = await peer('127.0.0.1');
    for (let count = 1; count <= 3; count++) {
      client.send(server.socket.address, Buffer.of(count));
      expect((await server.receive(count)).at(-1)?.bytes).toEqual(Buffer.of(count));
    }
    server.socket.rest?.();
    server.socket.close();
  });

  nativeIt('ends a batch every few hundred datagrams of a backlog', async () => {
    const [server, client] = [await peer('127.0.0.1'), await peer('127.0.0.1')];
    for (let i = 0; i < 20; i++) client.send(server.socket.address, Buffer.alloc(64 * 30), 30);
    await server.receive(20 * 64);
    expect(Math.max(...server.batchEnds.map((end, i) => end - (server.batchEnds[i - 1] ?? 0)))).toBe(256);
  });

  nativeIt.each(['0.0.0.0', '::'])('answers from the address at which %s was dialled', async (wildcard) => {
    const [server, client] = [await peer(wildcard), await peer('127.0.0.1')];
    const dialled = { address: '127.0.0.2', port: server.port };
    client.send(dialled, Buffer.alloc(10));
    const [{ local, remote }] = await server.receive(1);
    server.send(remote, Buffer.alloc(20), 10, 0, local);
    expect(await client.receive(2)).toMatchObject([{ remote: dialled }, { remote: dialled }]);
  });

  it.each(ROUTES)('carries ECN marks between $client and $server if it says so', async (route) => {
    const [server, client] = [await peer(route.server), await peer(route.client)];
    const marks = [0, 1, 2, 3];
    for (const mark of marks) {
      client.send({ address: route.client, port: server.port }, Buffer.alloc(20), 10, mark);
      server.send(client.socket.address, Buffer.alloc(20), 10, mark, { address: route.client, port: server.port });
    }
    for (const end of [server, client]) {
      const expected = marks.flatMap((mark) => (end.socket.ecn ? [mark, mark] : [0, 0]));
      expect((await end.receive(8)).map(({ ecn }) => ecn)).toEqual(expected);
    }
  });

  it('rejects a port in use or a bad address, and frees its port on close', async () => {
    const { socket, port } = await peer('127.0.0.1');
    await expect(peer('127.0.0.1', { port })).rejects.toMatchObject({ code: 'EADDRINUSE' });
    await expect(peer('localhost')).rejects.toMatchObject({ code: 'EINVAL' });
    socket.close();
    expect((await peer('127.0.0.1', { port })).port).toBe(port);
  });

  nativeIt('binds to a device, and rejects an unknown one', async () => {
    const [server, client] = [await peer('127.0.0.1'), await peer('0.0.0.0', { device: 'lo' })];
    client.send(server.socket.address, Buffer.alloc(1));
    expect(await server.receive(1)).toHaveLength(1);
    await expect(peer('0.0.0.0', { device: 'no-such-link' })).rejects.toMatchObject({ code: 'ENODEV' });
  });

  it('reports a destination that it cannot send to, and goes on', async () => {
    const self = await peer('127.0.0.1');
    self.send({ address: '127.0.0.1', port: 0 }, Buffer.alloc(20), 10);
    self.send({ address: '::1', port: self.port }, Buffer.alloc(20), 10);
    self.send({ address: 'nonsense', port: self.port }, Buffer.alloc(20), 10);
    self.send(self.socket.address, Buffer.alloc(20), 0);
    self.send(self.socket.address, Buffer.alloc(1));
    expect(await self.receive(1)).toHaveLength(1);
    expect(self.errors).toHaveLength(4);
  });

  it('sends what it was given before close, and nothing after', async () => {
    const [server, client, last] = [await peer('127.0.0.1'), await peer('127.0.0.1'), await peer('127.0.0.1')];
    client.send(server.socket.address, Buffer.from('before'));
    client.socket.close();
    client.socket.setRef(true);
    client.send(server.socket.address, Buffer.from('after'));
    last.send(server.socket.address, Buffer.from('last'));
    expect((await server.receive(2)).map(({ bytes }) => bytes.toString())).toEqual(['before', 'last']);
    expect(client.errors).toEqual([]);
  });

  it('falls silent when closed inside its listener', async () => {
    const client = await peer('127.0.0.1');
    const server = await peer('127.0.0.1', {}, () => server.socket.close());
    for (let size = 1; size <= 20; size++) client.send(server.socket.address, Buffer.alloc(size));
    await vi.waitUntil(() => server.arrivals.length > 0, { interval: 1, timeout: 20_000 });
    await nextTurn();
    expect(server.arrivals).toHaveLength(1);
    expect(server.batchEnds).toEqual([]);
  });
});

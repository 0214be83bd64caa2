import type { Socket as UdpSocket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { connect } from 'node:net';
import { networkInterfaces } from 'node:os';
import type { Duplex } from 'node:stream';
import { createUdpSocket } from '../udp/udp-socket.js';

/** All that a relay asks of the machine in order to reach targets. Sockets emit `connect` or `error`. */
export interface Network {
  lookup(host: string): Promise<string[]>;
  ownAddresses(): readonly string[];
  connectTcp(address: string, port: number): Duplex;
  connectUdp(address: string, port: number): UdpSocket;
}

/** Finds a target that has gone without a word, whose flow would otherwise stay open for good. */
const TCP_KEEP_ALIVE_MS = 60_000;
const INTERFACES_FRESH_MS = 1000;

let listed = { atMs: -Infinity, addresses: [] as string[] };

export const nodeNetwork: Network = {
  async lookup(host) {
    return (await lookup(host, { all: true })).map(({ address }) => address);
  },

  ownAddresses() {
    if (performance.now() - listed.atMs > INTERFACES_FRESH_MS) {
      const addresses = Object.values(networkInterfaces()).flatMap((each = []) => each.map(({ address }) => address));
      listed = { atMs: performance.now(), addresses };
    }
    return listed.addresses;
  },

  connectTcp(host, port) {
    const keepAlive = { keepAlive: true, keepAliveInitialDelay: TCP_KEEP_ALIVE_MS };
    return connect({ host, port, allowHalfOpen: true, noDelay: true, ...keepAlive });
  },

  connectUdp(address, port) {
    const socket = createUdpSocket(address);
    // The socket binds and connects at once, and the caller has yet to listen for the outcome.
    queueMicrotask(() => socket.connect(port, address));
    return socket;
  },
};

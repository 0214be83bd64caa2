// A relay and a tunnel in virtual time. The relay's network is a stub, so no test can reach a real address.
import type { Socket as UdpSocket } from 'node:dgram';
import { EventEmitter, once } from 'node:events';
import { Duplex, PassThrough } from 'node:stream';
import { connect, type ClientSession } from '../../src/http3/index.js';
import { Simulation } from '../../src/sim/index.js';
import {
  createRelay,
  createTunnel,
  type Relay,
  type RelayOptions,
  type Tunnel,
  type TunnelOptions,
} from '../../src/tunnel/index.js';
import type { Network } from '../../src/tunnel/relay/network.js';

export const TOKEN = 'a-token-for-tests';
export const AUTHORIZED = { 'proxy-authorization': `Bearer ${TOKEN}` };
export const PUBLIC = '203.0.113.5';
export const TARGET = { host: PUBLIC, port: 7 };
export const LINKS = [
  { rateMbps: 20, rttMs: 20 },
  { rateMbps: 20, rttMs: 50 },
];

export class StubUdp extends EventEmitter {
  readonly sent: Buffer[] = [];
  isClosed = false;
  getSendQueueSize = () => 0;

  send(payload: Buffer) {
    this.sent.push(payload);
    this.emit('sent', payload);
  }

  close() {
    this.isClosed = true;
    process.nextTick(() => this.emit('close'));
    return this;
  }
}

export class StubNetwork implements Network {
  readonly names: Record<string, string[]> = {};
  readonly dialled: string[] = [];
  readonly tcp: Duplex[] = [];
  readonly udp: StubUdp[] = [];
  /** By address: an error code, or `silent`. */
  readonly faults: Record<string, string> = {};
  own: string[] = [];
  /** Makes the socket of each TCP flow. By default the target echoes. */
  socket: (port: number) => Duplex = () => new PassThrough();

  lookup = (host: string) =>
    host in this.names ? Promise.resolve(this.names[host]) : Promise.reject(new Error('no such name'));
  ownAddresses = () => this.own;

  connectTcp(address: string, port: number) {
    const socket = this.socket(port);
    this.tcp.push(socket);
    return this.dial(address, socket);
  }

  connectUdp(address: string) {
    const socket = new StubUdp();
    this.udp.push(socket);
    return this.dial(address, socket) as unknown as UdpSocket;
  }

  private dial<S extends EventEmitter>(address: string, socket: S): S {
    const code = this.faults[address];
    this.dialled.push(address);
    if (code === undefined) process.nextTick(() => socket.emit('connect'));
    else if (code !== 'silent') process.nextTick(() => socket.emit('error', Object.assign(new Error(code), { code })));
    return socket;
  }
}

/** A target that sends for as long as it is read, and counts that. */
export function source() {
  const chunk = Buffer.alloc(16_384);
  const socket = Object.assign(
    new Duplex({ read: () => void (socket.push(chunk), (socket.sentBytes += chunk.length)) }),
    { sentBytes: 0 },
  );
  return socket;
}

export interface Scene {
  sim: Simulation;
  network: StubNetwork;
  relay: Relay;
  startRelay: (options?: Partial<RelayOptions>) => Promise<Relay>;
  tunnel: (options?: Partial<TunnelOptions>) => Tunnel;
  /** Plain HTTP/3, as another client would speak it. */
  session: () => Promise<ClientSession>;
}

export async function simulate(
  setup: { links?: ConstructorParameters<typeof Simulation>[0]['links']; relay?: Partial<RelayOptions> },
  body: (scene: Scene) => Promise<void>,
) {
  const sim = new Simulation({ seed: 1, links: setup.links ?? LINKS });
  await sim.run(async () => {
    const network = new StubNetwork();
    const started: { destroy(): unknown }[] = [];
    const keep = <T extends { destroy(): unknown }>(each: T) => (started.unshift(each), each);
    const startRelay = async (options?: Partial<RelayOptions>) =>
      keep(await createRelay({ ...sim.serverOptions, token: TOKEN, network, ...setup.relay, ...options }));
    try {
      await body({
        sim,
        network,
        startRelay,
        relay: await startRelay(),
        tunnel: (options) => keep(createTunnel({ ...sim.clientOptions, token: TOKEN, ...options })),
        session: async () => keep(await connect(sim.clientOptions)),
      });
    } finally {
      for (const each of started) await each.destroy();
    }
  });
}

/** Writes a message to an echoing flow, and waits for it to come back. */
export async function echo(flow: Duplex, message = 'ping'): Promise<string> {
  flow.write(message);
  return String(await once(flow, 'data'));
}

export const codeOf = (attempt: Promise<unknown>) =>
  attempt.then(
    () => 'succeeded',
    (error: NodeJS.ErrnoException) => error.code,
  );

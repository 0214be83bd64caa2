import { isIPv6, type SocketAddress } from '../core/address.js';
import type { Environment } from '../core/environment.js';
import { covers, isWildcard } from '../core/address-scope.js';
import type { DatagramListener, DatagramSocket, OpenSocket } from '../runtime/datagram-socket.js';
import type { Clock, InterfaceAddress, Platform } from '../runtime/platform.js';

export interface Datagram {
  readonly data: Buffer;
  readonly source: SocketAddress;
  readonly destination: SocketAddress;
  readonly ecn: number;
}

/** The network as one host sees it. */
export interface Attachment {
  interfaces(): readonly InterfaceAddress[];
  lookup(host: string): string[];
  /** Returns the code of a system error if the datagram cannot leave. */
  send(datagram: Datagram): string | undefined;
}

const FIRST_EPHEMERAL_PORT = 40_000;

function systemError(code: string): Error {
  return Object.assign(new Error(code), { code });
}

/** A simulated machine. */
export class Host implements Platform {
  /** False makes its sockets like those of `node:dgram`, which leave the source address to the routing table. */
  wildcardSockets = true;
  private readonly sockets = new Map<DatagramSocket, DatagramListener>();
  private readonly watchers = new Set<() => void>();
  private nextPort = FIRST_EPHEMERAL_PORT;

  constructor(
    readonly clock: Clock,
    readonly environment: Environment,
    private readonly network: Attachment,
  ) {}

  get openSockets(): number {
    return this.sockets.size;
  }

  readonly openSocket: OpenSocket = ({ address, port }, listener) => {
    const { network, sockets } = this;
    if (!network.interfaces().some((each) => covers(address, each.address)))
      return Promise.reject(systemError('EADDRNOTAVAIL'));
    const taken = [...sockets.keys()].some(
      ({ address: bound }) => bound.port === port && (covers(bound.address, address) || covers(address, bound.address)),
    );
    if (taken) return Promise.reject(systemError('EADDRINUSE'));
    const socket: DatagramSocket = {
      address: { address, port: port || this.nextPort++ },
      ecn: true,
      dontFragment: true,
      send: (bytes, length, segmentBytes, local, destination, ecn) => {
        const routed =
          !this.wildcardSockets && isWildcard(address) ? this.routedSource(destination.address) : undefined;
        const source = routed ? { ...local, address: routed } : local;
        for (let at = 0; at < length && sockets.has(socket); at += segmentBytes) {
          const data = Buffer.from(bytes.subarray(at, Math.min(at + segmentBytes, length)));
          const code = network.send({ data, source, destination, ecn });
          if (code) listener.onSendError(code, source, destination);
        }
      },
      setRef: () => undefined,
      close: () => void sockets.delete(socket),
    };
    sockets.set(socket, listener);
    return Promise.resolve(socket);
  };

  defer(callback: () => void): void {
    this.clock.setTimer(0, callback);
  }

  lookup(host: string): Promise<string[]> {
    const addresses = this.network.lookup(host);
    return addresses.length > 0 ? Promise.resolve(addresses) : Promise.reject(systemError('ENOTFOUND'));
  }

  interfaces(): readonly InterfaceAddress[] {
    return this.network.interfaces();
  }

  watchInterfaces(callback: () => void): () => void {
    this.watchers.add(callback);
    return () => void this.watchers.delete(callback);
  }

  sourceAddress(remote: string): Promise<string | undefined> {
    return Promise.resolve(this.routedSource(remote));
  }

  onInterfaceChange(): void {
    for (const watcher of [...this.watchers]) watcher();
  }

  receive({ data, source, destination, ecn }: Datagram): void {
    for (const [{ address }, listener] of this.sockets) {
      if (address.port !== destination.port || !covers(address.address, destination.address)) continue;
      listener.onDatagrams(Buffer.from(data), 0, data.length, data.length, destination, source, ecn);
      listener.onBatchEnd();
      return;
    }
  }

  /** The first interface that is up has the default route. */
  private routedSource(remote: string): string | undefined {
    return this.interfaces().find(({ address }) => isIPv6(address) === isIPv6(remote))?.address;
  }
}

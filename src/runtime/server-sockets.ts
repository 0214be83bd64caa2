import { formatAddress, isAddress, isIPv6, type SocketAddress } from '../core/address.js';
import type { Arrival } from '../core/connection/receiver.js';
import { printable, QuicError } from '../core/errors.js';
import type { FourTuple } from '../core/paths/route.js';
import { addressScope, canonicalAddress, covers, isWildcard } from '../core/address-scope.js';
import type { DatagramSocket } from './datagram-socket.js';
import type { Platform, Timer } from './platform.js';

export interface ArrivalListener {
  onArrival(arrival: Arrival): void;
  onBatchEnd(): void;
}

const CAUSES: Partial<Record<string, string>> = {
  EADDRINUSE: 'the port is in use',
  EADDRNOTAVAIL: 'no interface has that address',
  EACCES: 'permission denied',
};

/** How the systems say that they have no IPv6. */
const NO_IPV6 = ['EAFNOSUPPORT', 'EPROTONOSUPPORT', 'EADDRNOTAVAIL'];

/** A new IPv6 address cannot be bound until it is known to be unique, and nothing tells when that is. */
const REBIND_INTERVAL_MS = 1000;

function cannotListen(host: string | undefined, port: number, cause: NodeJS.ErrnoException): QuicError {
  const { code = 'ERR_QUIC_LISTEN', message } = cause;
  const where = host === undefined ? `UDP port ${port}` : formatAddress({ address: printable(host), port });
  return new QuicError(code, `cannot listen on ${where}: ${CAUSES[code] ?? message}`, { cause });
}

/** The sockets on which a server listens. */
export class ServerSockets {
  /** What the server was asked to listen on, with the port that it got. */
  address: SocketAddress = { address: '', port: 0 };
  private readonly sockets = new Set<DatagramSocket>();
  /** The sockets that stand in for a wildcard, by address; undefined while one is being opened. */
  private readonly standIns = new Map<string, DatagramSocket | undefined>();
  private stopWatching: (() => void) | undefined;
  private timer: Timer | undefined;
  private keepAlive = true;
  private closed = false;

  constructor(
    private readonly platform: Platform,
    private readonly listener: ArrivalListener,
  ) {}

  /** With no host, listens on all addresses of both families, or of IPv4 where the machine has no IPv6. */
  async listen(host: string | undefined, port: number, inheritedFd?: number): Promise<void> {
    const { platform } = this;
    const binding = inheritedFd === undefined ? this.bindHost(host, port) : this.bind(host ?? '::', port, inheritedFd);
    const socket = await binding.catch((cause: unknown) => {
      throw cannotListen(host, port, cause as NodeJS.ErrnoException);
    });
    if (this.address.port !== 0) return;
    this.address = socket.address;
    if (platform.wildcardSockets || !isWildcard(socket.address.address) || platform.interfaces().length === 0) return;
    // This socket has shown the port to be free, but would answer from whichever address the routing table likes.
    this.release(socket);
    this.stopWatching = platform.watchInterfaces(() => void this.bindEachAddress());
    // Windows lets a wildcard be bound beside another server's sockets on single addresses, so only these tell.
    const failures = await this.bindEachAddress();
    const taken = failures.find((error) => error?.code === 'EADDRINUSE');
    if (taken) throw cannotListen(host, port, taken);
  }

  setRef(keepAlive: boolean): void {
    this.keepAlive = keepAlive;
    for (const socket of this.sockets) socket.setRef(keepAlive);
  }

  close(): void {
    this.closed = true;
    this.stopWatching?.();
    this.timer?.cancel();
    for (const socket of this.sockets) this.release(socket);
  }

  private async bindHost(host: string | undefined, port: number): Promise<DatagramSocket> {
    if (host !== undefined)
      return this.bind(canonicalAddress(isAddress(host) ? host : (await this.platform.lookup(host))[0]), port);
    return this.bind('::', port).catch((error: unknown) => {
      if (!NO_IPV6.includes((error as NodeJS.ErrnoException).code ?? '')) throw error;
      return this.bind('0.0.0.0', port);
    });
  }

  private async bindEachAddress(): Promise<(NodeJS.ErrnoException | undefined)[]> {
    const { platform, standIns } = this;
    const wanted = platform
      .interfaces()
      .map(({ address, name }) =>
        isIPv6(address) && addressScope(address) === 'link-local' ? `${address}%${name}` : address,
      )
      .filter((address) => covers(this.address.address, address));
    for (const [address, socket] of standIns) {
      if (socket && !wanted.includes(address) && standIns.delete(address)) this.release(socket);
    }
    return Promise.all(wanted.map((address) => this.bindStandIn(address)));
  }

  /** Resolves with the failure, if any, after which it is tried again. */
  private async bindStandIn(address: string): Promise<NodeJS.ErrnoException | undefined> {
    if (this.standIns.has(address)) return undefined;
    this.standIns.set(address, undefined);
    try {
      this.standIns.set(address, await this.bind(address, this.address.port));
      return undefined;
    } catch (error) {
      this.standIns.delete(address);
      this.timer?.cancel();
      if (!this.closed)
        this.timer = this.platform.clock.setTimer(REBIND_INTERVAL_MS, () => void this.bindEachAddress());
      return error as NodeJS.ErrnoException;
    }
  }

  private release(socket: DatagramSocket): void {
    this.sockets.delete(socket);
    socket.close();
  }

  private async bind(address: string, port: number, fd?: number): Promise<DatagramSocket> {
    const { listener } = this;
    let tuple: FourTuple | undefined;
    const socket: DatagramSocket = await this.platform.openSocket(
      { address, port, fd },
      {
        onDatagrams(bytes, start, end, segmentBytes, local, remote, ecn) {
          if (tuple?.remote !== remote || tuple.local !== local) tuple = { socket, local, remote };
          listener.onArrival({ tuple, bytes, start, end, segmentBytes, ecn });
        },
        onBatchEnd: () => listener.onBatchEnd(),
        // To a server a failed send is a lost packet: the path's timers deal with it.
        onSendError: () => undefined,
      },
    );
    this.sockets.add(socket);
    socket.setRef(this.keepAlive);
    if (this.closed) this.release(socket);
    return socket;
  }
}

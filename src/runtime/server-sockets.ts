import { isAddress, formatAddress, type SocketAddress } from '../core/address.js';
import type { Arrival } from '../core/connection/receiver.js';
import { printable, QuicError } from '../core/errors.js';
import type { FourTuple } from '../core/paths/route.js';
import { canonicalAddress } from './address-scope.js';
import type { DatagramSocket } from './datagram-socket.js';
import type { Platform } from './platform.js';

export interface ArrivalListener {
  onArrival(arrival: Arrival): void;
  onBatchEnd(): void;
}

const CAUSES: Partial<Record<string, string>> = {
  EADDRINUSE: 'the port is in use',
  EADDRNOTAVAIL: 'no interface has that address',
  EACCES: 'permission denied',
};

/** The sockets on which a server listens. */
export class ServerSockets {
  private readonly sockets: DatagramSocket[] = [];

  constructor(
    private readonly platform: Platform,
    private readonly listener: ArrivalListener,
  ) {}

  get address(): SocketAddress {
    return this.sockets[0].address;
  }

  /** With no host, listens on all addresses of both families, or of IPv4 where the machine has no IPv6. */
  async listen(host: string | undefined, port: number): Promise<void> {
    try {
      if (host !== undefined) {
        await this.bind(canonicalAddress(isAddress(host) ? host : (await this.platform.lookup(host))[0]), port);
        return;
      }
      await this.bind('::', port).catch(async (error: unknown) => {
        const { code } = error as NodeJS.ErrnoException;
        if (code !== 'EAFNOSUPPORT' && code !== 'EADDRNOTAVAIL') throw error;
        await this.bind('0.0.0.0', port);
      });
    } catch (cause) {
      const { code = 'ERR_QUIC_LISTEN', message } = cause as NodeJS.ErrnoException;
      const where = host === undefined ? `UDP port ${port}` : formatAddress({ address: printable(host), port });
      throw new QuicError(code, `cannot listen on ${where}: ${CAUSES[code] ?? message}`, { cause });
    }
  }

  setRef(keepAlive: boolean): void {
    for (const socket of this.sockets) socket.setRef(keepAlive);
  }

  close(): void {
    for (const socket of this.sockets) socket.close();
  }

  private async bind(address: string, port: number): Promise<void> {
    const { listener } = this;
    let tuple: FourTuple | undefined;
    const socket: DatagramSocket = await this.platform.openSocket(
      { address, port },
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
    this.sockets.push(socket);
  }
}

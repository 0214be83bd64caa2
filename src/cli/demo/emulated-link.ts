import { createSocket, type RemoteInfo, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { realClock } from '../../runtime/node-platform.js';
import { Link, type LinkSettings } from '../../sim/link.js';

export const LOOPBACK = '127.0.0.1';

const IP_AND_UDP_HEADER_BYTES = 28;

/** A loopback port that passes one client's datagrams to a server, and back, as a slow link would. */
export class EmulatedLink {
  private readonly link: Link;
  private client: RemoteInfo | undefined;
  private isClosed = false;

  private constructor(
    private readonly socket: Socket,
    serverPort: number,
    settings: LinkSettings,
  ) {
    this.link = new Link(settings, realClock, Math.random);
    socket.on('message', (datagram, from) => {
      const isUp = from.port !== serverPort;
      if (isUp) this.client = from;
      const toPort = isUp ? serverPort : this.client?.port;
      (isUp ? this.link.up : this.link.down).send(datagram.length + IP_AND_UDP_HEADER_BYTES, () => {
        // A failed send is one more lost packet.
        if (toPort !== undefined && !this.isClosed) socket.send(datagram, toPort, LOOPBACK, () => undefined);
      });
    });
  }

  static async open(serverPort: number, settings: LinkSettings): Promise<EmulatedLink> {
    const socket = createSocket('udp4').bind(0, LOOPBACK);
    await once(socket, 'listening');
    return new EmulatedLink(socket, serverPort, settings);
  }

  get port(): number {
    return this.socket.address().port;
  }

  /** Drops everything from now on, and tells neither end. */
  cut(): void {
    this.link.set({ loss: 1 });
  }

  close(): void {
    this.isClosed = true;
    this.socket.close();
  }
}

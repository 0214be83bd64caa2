import { createSocket, type Socket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import { UDP_BUFFER_BYTES } from '../limits.js';

/** A socket for the family of this address. It takes addresses only, so no send waits for a lookup. */
export function createUdpSocket(address: string): Socket {
  const family = isIPv6(address) ? 6 : 4;
  const socket = createSocket({ type: `udp${family}`, lookup: (host, _, callback) => callback(null, host, family) });
  return socket.once('listening', () => {
    try {
      socket.setRecvBufferSize(UDP_BUFFER_BYTES);
      socket.setSendBufferSize(UDP_BUFFER_BYTES);
    } catch {
      // Linux grants what it can. Other systems refuse, and their default has to do.
    }
  });
}

/** Node would queue without bound what the system cannot take. */
export function hasRoom(socket: Socket): boolean {
  return socket.getSendQueueSize() < UDP_BUFFER_BYTES;
}

import { isIPv6 } from '../core/address.js';
import type { UdpAddon } from './native/addon.js';
import { ADDRESS_WORDS } from './native/address-cache.js';

/** Any port will do: connecting a UDP socket consults the routing table and sends nothing. */
const PORT = 443;

/** The address from which the routing table would reach another, or undefined if it knows no way there. */
export function portableSourceAddress(remote: string): Promise<string | undefined> {
  return new Promise((resolve) => {
    const socket = process.getBuiltinModule('node:dgram').createSocket(isIPv6(remote) ? 'udp6' : 'udp4');
    const finish = (error?: Error): void => {
      resolve(error ? undefined : socket.address().address);
      socket.close();
    };
    socket.once('error', finish).connect(PORT, remote, finish);
  });
}

/** The same without `node:dgram`, whose first use would keep a client's first packet waiting for 10 ms. */
export function nativeSourceAddress(udp: UdpAddon): typeof portableSourceAddress {
  const words = new Uint32Array(ADDRESS_WORDS);
  return (remote) =>
    Promise.resolve(udp.sourceAddress(remote, PORT, words) === 0 ? udp.formatAddress(0, words) : undefined);
}

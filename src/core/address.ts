import { isIP, isIPv4 } from 'node:net';

/** An IP address in canonical text form (IPv4 never as `::ffff:a.b.c.d`) and a UDP port. */
export interface SocketAddress {
  readonly address: string;
  readonly port: number;
}

export function sameAddress(a: SocketAddress, b: SocketAddress): boolean {
  return a === b || (a.port === b.port && a.address === b.address);
}

export function isIPv6(address: string): boolean {
  return address.includes(':');
}

export function formatAddress({ address, port }: SocketAddress): string {
  return isIPv6(address) ? `[${address}]:${port}` : `${address}:${port}`;
}

/** Node's test for IPv6 takes milliseconds to compile, which a host name need not wait for. */
export function isAddress(host: string): boolean {
  return isIPv6(host) ? isIP(host) === 6 : isIPv4(host);
}

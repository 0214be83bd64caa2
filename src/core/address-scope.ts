import { isIPv6 } from './address.js';
import { decodeIpAddress, encodeIpAddress } from './wire/ip-address.js';

export type AddressScope = 'unusable' | 'loopback' | 'link-local' | 'private' | 'public';

const IPV4_MAPPED_PREFIX = Buffer.from('00000000000000000000ffff', 'hex');

function plainBytes(address: string): Buffer {
  const bytes = encodeIpAddress(address);
  return bytes.subarray(0, 12).equals(IPV4_MAPPED_PREFIX) ? bytes.subarray(12) : bytes;
}

/** The spelling in which sockets report an address. */
export function canonicalAddress(address: string): string {
  return decodeIpAddress(plainBytes(address)) + (/%.*/.exec(address)?.[0] ?? '');
}

/** How far an address reaches. Unspecified, multicast and broadcast addresses are unusable. */
export function addressScope(address: string): AddressScope {
  const bytes = plainBytes(address);
  const [first, second] = bytes;
  if (bytes.length === 4) {
    if (first === 0 || first >= 224) return 'unusable';
    if (first === 127) return 'loopback';
    if (first === 169 && second === 254) return 'link-local';
    const isPrivate =
      first === 10 ||
      (first === 172 && second >> 4 === 1) ||
      (first === 192 && second === 168) ||
      (first === 100 && second >> 6 === 1);
    return isPrivate ? 'private' : 'public';
  }
  if (bytes.subarray(0, 15).every((byte) => byte === 0)) return bytes[15] === 1 ? 'loopback' : 'unusable';
  if (first === 0xff) return 'unusable';
  if (first === 0xfe && second >> 6 === 2) return 'link-local';
  return first >> 1 === 0x7e ? 'private' : 'public';
}

/** A server may send us to an address of its own scope or a public one, never further in (RFC 9000, section 21.5.6). */
export function mayRedirect(from: string, to: string): boolean {
  const scope = addressScope(to);
  return scope === 'public' || (scope !== 'unusable' && scope === addressScope(from));
}

/** Whether two ends may tell each other of this address: a public one, or a private one if both are on private networks. */
export function isWorthAdvertising(address: string, peer: string): boolean {
  const scope = addressScope(address);
  return scope === 'public' || (scope === 'private' && addressScope(peer) === 'private');
}

export function isWildcard(address: string): boolean {
  return address === '::' || address === '0.0.0.0';
}

/** Whether a socket with this binding gets what is sent to the address. */
export function covers(bound: string, address: string): boolean {
  return bound === address || bound === '::' || (bound === '0.0.0.0' && !isIPv6(address));
}

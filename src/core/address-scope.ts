import { isIPv6 } from './address.js';
import { decodeIpAddress, encodeIpAddress } from './wire/ip-address.js';

export type AddressScope = 'unusable' | 'loopback' | 'link-local' | 'private' | 'public';

const IPV4_MAPPED_PREFIX = Buffer.from('00000000000000000000ffff', 'hex');

/** A connection asks about the same few addresses many times as it starts, and reading one is slow. */
const knownScopes = new Map<string, AddressScope>();
const MAX_KNOWN_SCOPES = 256;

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
  let scope = knownScopes.get(address);
  if (scope) return scope;
  if (knownScopes.size >= MAX_KNOWN_SCOPES) knownScopes.clear();
  knownScopes.set(address, (scope = findScope(address)));
  return scope;
}

function findScope(address: string): AddressScope {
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
  const embedded = embeddedIPv4(bytes);
  if (first === 0xff || (embedded && addressScope(embedded.join('.')) !== 'public')) return 'unusable';
  if (first === 0xfe && second >> 6 === 2) return 'link-local';
  const isSiteLocal = first === 0xfe && second >> 6 === 3;
  return first >> 1 === 0x7e || isSiteLocal ? 'private' : 'public';
}

/** Where a NAT64 (RFC 6052), 6to4 (RFC 3056) or IPv4-compatible address leads. */
function embeddedIPv4(bytes: Buffer): Buffer | undefined {
  if (bytes.readUInt16BE(0) === 0x2002) return bytes.subarray(2, 6);
  const hasPrefix = [0, 0x0064ff9b].includes(bytes.readUInt32BE(0)) && bytes.readBigUInt64BE(4) === 0n;
  return hasPrefix ? bytes.subarray(12) : undefined;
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

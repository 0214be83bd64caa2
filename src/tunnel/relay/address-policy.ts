import { isIP, isIPv4 } from 'node:net';
import { invalidOption } from '../errors.js';

/** An address as a number, in which all its spellings agree. An IPv4-mapped address is the IPv4 address. */
interface Address {
  readonly bits: 32 | 128;
  readonly value: bigint;
}

interface Network extends Address {
  readonly prefixBits: number;
}

interface Rule extends Network {
  readonly firstPort: number;
  readonly lastPort: number;
}

const IPV4_MASK = 0xffff_ffffn;

/** From IANA's registries of special-purpose addresses. IPv6 is public only within GLOBAL_UNICAST. */
const NOT_PUBLIC = [
  '0.0.0.0/8', // This host.
  '10.0.0.0/8',
  '100.64.0.0/10', // Carrier-grade NAT, overlay networks, and Alibaba's metadata.
  '127.0.0.0/8',
  '168.63.129.16/32', // Azure's host agent.
  '169.254.0.0/16', // Link-local, and the metadata of most clouds.
  '172.16.0.0/12',
  '192.0.0.0/24', // Protocol assignments, and Oracle's metadata.
  '192.168.0.0/16',
  '198.18.0.0/15', // For benchmarks, and used as private.
  '224.0.0.0/3', // Multicast, reserved and broadcast.
  '2001::/32', // Teredo, which hides an IPv4 address.
  '2001:2::/48', // For benchmarks.
].map(parseRule);
const GLOBAL_UNICAST = parseRule('2000::/3');
const NAT64 = parseRule('64:ff9b::/96');
const SIX_TO_FOUR = parseRule('2002::/16');

/** Which addresses a relay connects to: the public ones that are not its own, and those that a rule names. */
export class AddressPolicy {
  private readonly rules: Rule[];

  constructor(
    allow: readonly string[],
    private readonly ownAddresses: () => readonly string[],
  ) {
    const list: unknown = allow;
    if (!Array.isArray(list)) throw invalidOption('allow must be a list such as ["10.0.0.0/8:443"]');
    this.rules = allow.map(parseRule);
  }

  /** The address in the spelling in which to dial it, or undefined if it is forbidden. */
  admit(text: string, port: number): string | undefined {
    const address = parseAddress(text);
    if (!address) return undefined;
    const isNamed = this.rules.some(
      (rule) => contains(rule, address) && rule.firstPort <= port && port <= rule.lastPort,
    );
    if (!isNamed && !this.isPublic(address)) return undefined;
    return address.bits === 32 ? [24n, 16n, 8n, 0n].map((shift) => (address.value >> shift) & 0xffn).join('.') : text;
  }

  private isPublic(address: Address): boolean {
    if (NOT_PUBLIC.some((each) => contains(each, address)) || this.isOwn(address)) return false;
    if (address.bits === 32) return true;
    if (!contains(GLOBAL_UNICAST, address) && !contains(NAT64, address)) return false;
    return embeddedIPv4(address).every((value) => this.isPublic({ bits: 32, value }));
  }

  /** What comes from the machine itself passes its firewall, just as loopback does (RFC 9298, section 7). */
  private isOwn({ bits, value }: Address): boolean {
    return this.ownAddresses().some((text) => {
      const own = parseAddress(text);
      return own?.bits === bits && own.value === value;
    });
  }
}

/** Where a translator or a tunnel would deliver: NAT64 (RFC 6052), 6to4 (RFC 3056) and ISATAP (RFC 5214). */
function embeddedIPv4(address: Address): bigint[] {
  const { value } = address;
  const isIsatap = ((value >> 32n) & 0xfcff_ffffn) === 0x5efen;
  return [
    ...(contains(NAT64, address) || isIsatap ? [value & IPV4_MASK] : []),
    ...(contains(SIX_TO_FOUR, address) ? [(value >> 80n) & IPV4_MASK] : []),
  ];
}

function contains(network: Network, { bits, value }: Address): boolean {
  return network.bits === bits && (network.value ^ value) >> BigInt(bits - network.prefixBits) === 0n;
}

function parseAddress(text: string): Address | undefined {
  if (!isIP(text) || text.includes('%')) return undefined;
  if (isIPv4(text)) return { bits: 32, value: text.split('.').reduce((sum, byte) => (sum << 8n) | BigInt(byte), 0n) };
  // The URL parser rewrites a dotted ending in hexadecimal.
  const halves = new URL(`https://[${text}]`).hostname.slice(1, -1).split('::');
  const [head, tail = ''] = halves.map((half) =>
    half.replace(/(\w+):?/g, (_, group: string) => group.padStart(4, '0')),
  );
  const value = BigInt(`0x${head}${tail.padStart(32 - head.length, '0')}`);
  return value >> 32n === 0xffffn ? { bits: 32, value: value & IPV4_MASK } : { bits: 128, value };
}

function parseNetwork(text: string): Network | undefined {
  const [, written = '', length = ''] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const address = parseAddress(written);
  if (!address) return undefined;
  const writtenBits = isIPv4(written) ? 32 : 128;
  const prefixBits = address.bits - (length === '' ? 0 : writtenBits - Number(length));
  return prefixBits >= 0 && prefixBits <= address.bits ? { ...address, prefixBits } : undefined;
}

/** `CIDR[:PORT[-PORT]]`. An IPv6 address with a port and no length needs brackets. */
export function parseRule(text: string): Rule {
  const withPorts = /^(\[.*\]|.*\/\d+|[\d.]+):(\d+)(?:-(\d+))?$/.exec(text);
  const [, cidr = text, first = '1', last = withPorts ? first : '65535'] = withPorts ?? [];
  const range = typeof text === 'string' && parseNetwork(cidr.replace(/^\[(.*)\]/, '$1'));
  const [firstPort, lastPort] = [Number(first), Number(last)];
  if (range && firstPort >= 1 && firstPort <= lastPort && lastPort <= 65535) return { ...range, firstPort, lastPort };
  throw invalidOption(
    `cannot allow ${JSON.stringify(text)}: give addresses, as in 10.0.0.0/8, 127.0.0.1:22 or [::1]:22`,
  );
}

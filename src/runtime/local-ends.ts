import { isAddress, isIPv6 } from '../core/address.js';
import { printable, QuicError } from '../core/errors.js';
import { invalidOption } from '../core/option-checks.js';
import { addressScope, canonicalAddress } from '../core/address-scope.js';
import { checkPathOptions, type PathAddresses, type PathOptions } from './path.js';
import type { InterfaceAddress, Platform } from './platform.js';

/** What a client's socket is bound to. */
export interface LocalEnd {
  readonly address: string;
  readonly interface: string | undefined;
  /** Whether datagrams must leave by that interface, whatever the routing table says. */
  readonly bindDevice: boolean;
}

function canReach(local: string, remote: string): boolean {
  const [from, to] = [addressScope(local), addressScope(remote)];
  const sameReach = (from === 'loopback') === (to === 'loopback') && (from === 'link-local') === (to === 'link-local');
  return isIPv6(local) === isIPv6(remote) && sameReach;
}

/** All of 127.0.0.0/8 is local without being listed, and where nothing can be listed any address may be. */
export function hasAddress(address: string, interfaces: readonly InterfaceAddress[]): boolean {
  return (
    addressScope(address) === 'loopback' ||
    interfaces.length === 0 ||
    interfaces.some((each) => each.address === address)
  );
}

/** Whether a server is on this machine. */
export function isLocal(remote: string, interfaces: readonly InterfaceAddress[]): boolean {
  return addressScope(remote) === 'loopback' || interfaces.some(({ address }) => address === remote);
}

/** The interfaces that could reach a server, each once. A server on this machine is reached by one way only. */
export function usableInterfaces(interfaces: readonly InterfaceAddress[], remote: string): string[] {
  if (isLocal(remote, interfaces)) return [];
  return [...new Set(interfaces.filter(({ address }) => canReach(address, remote)).map(({ name }) => name))];
}

/** The end that the routing table chose, and should go on choosing. */
function routedEnd(address: string, interfaces: readonly InterfaceAddress[]): LocalEnd {
  return { address, interface: interfaces.find((each) => each.address === address)?.name, bindDevice: false };
}

/** The local end that a path's options name, or undefined while the machine has none such for this server. */
export function namedEnd(
  options: PathAddresses,
  remote: string,
  interfaces: readonly InterfaceAddress[],
): LocalEnd | undefined {
  const isRemote = !isLocal(remote, interfaces);
  if (options.localAddress !== undefined) {
    const end = routedEnd(canonicalAddress(options.localAddress), interfaces);
    const name = options.interface ?? end.interface;
    return hasAddress(end.address, interfaces) && isIPv6(end.address) === isIPv6(remote)
      ? { ...end, interface: name, bindDevice: isRemote }
      : undefined;
  }
  const addresses = interfaces.filter(({ name, address }) => name === options.interface && canReach(address, remote));
  const best = addresses.find(({ address }) => addressScope(address) === addressScope(remote)) ?? addresses.at(0);
  return best && { address: best.address, interface: best.name, bindDevice: isRemote };
}

/** The local end that the options name, or else the routing table's. */
export async function findEnd(
  platform: Platform,
  options: PathAddresses,
  remote: string,
  interfaces: readonly InterfaceAddress[],
): Promise<LocalEnd | undefined> {
  if (namesLocalEnd(options)) return namedEnd(options, remote, interfaces);
  const routed = await platform.sourceAddress(remote);
  return routed === undefined ? undefined : routedEnd(routed, interfaces);
}

/** Throws for options that name what this machine does not have. */
export function checkPath(options: PathOptions, interfaces: readonly InterfaceAddress[]): void {
  checkPathOptions(options);
  for (const name of ['localAddress', 'remoteAddress'] as const) {
    const address = options[name];
    if (address !== undefined && (typeof address !== 'string' || !isAddress(address)))
      throw invalidOption(name, 'an IP address', address);
  }
  const { interface: name, localAddress } = options;
  if (name !== undefined && typeof name !== 'string') throw invalidOption('interface', 'a name', name);
  if (name !== undefined && !interfaces.some((each) => each.name === name)) {
    const known = [...new Set(interfaces.map((each) => each.name))].join(', ');
    throw new QuicError('ERR_QUIC_INTERFACE', `no interface named ${printable(name)} is up; this machine has ${known}`);
  }
  if (localAddress !== undefined && !hasAddress(canonicalAddress(localAddress), interfaces)) {
    throw new QuicError('ERR_QUIC_INTERFACE', `no interface has the address ${localAddress}`);
  }
}

export function namesLocalEnd(options: PathAddresses): boolean {
  return options.interface !== undefined || options.localAddress !== undefined;
}

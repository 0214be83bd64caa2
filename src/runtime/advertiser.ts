import { addressScope, canonicalAddress, covers, isWorthAdvertising } from '../core/address-scope.js';
import { isAddress, sameAddress, type SocketAddress } from '../core/address.js';
import { MAX_PEER_ADDRESSES } from '../core/limits.js';
import { integerOption, invalidOption } from '../core/option-checks.js';
import type { Driver } from './driver.js';
import type { Platform } from './platform.js';

export interface AdvertiseOptions {
  /**
   * The addresses at which clients are told that they can reach this server too. The default is those that it listens
   * on: the public ones, and for a client on a private network the private ones. An empty list tells nothing.
   */
  advertisedAddresses?: readonly { address: string; port?: number }[];
}

/** The answer to a client's first request goes before the addresses. */
const FIRST_ANSWER_MS = 10;

/** Tells a server's connections about its addresses, as they come and go. */
export class Advertiser {
  private readonly drivers = new Set<Driver>();
  /** Those that it listens on, as of the last look, and those that it has lost. */
  private own: readonly SocketAddress[] = [];
  private lost: readonly SocketAddress[] = [];
  private stopWatching: (() => void) | undefined;
  private readonly given: AdvertiseOptions['advertisedAddresses'];

  /** @param listening Gives the address and port that the server was bound to, perhaps a wildcard. */
  constructor(
    private readonly platform: Platform,
    { advertisedAddresses }: AdvertiseOptions,
    private readonly listening: () => SocketAddress,
  ) {
    this.given = advertisedAddresses && checkAddresses(advertisedAddresses);
  }

  /** Takes a connection whose handshake is complete. */
  add(driver: Driver): void {
    const { context, paths } = driver.core;
    if (!context.supports('addresses')) return;
    // A client on this machine has nothing to gain, and watching the interfaces is not free.
    if (!this.given && addressScope(paths.first.route.tuple.remote.address) === 'loopback') return;
    this.platform.clock.setTimer(FIRST_ANSWER_MS, () => {
      if (!driver.core.termination.isOpen) return;
      if (!this.stopWatching) {
        this.stopWatching = this.platform.watchInterfaces(() => this.look());
        this.look();
      }
      this.drivers.add(driver);
      this.tell(driver);
    });
  }

  remove(driver: Driver): void {
    this.drivers.delete(driver);
  }

  close(): void {
    this.stopWatching?.();
  }

  private look(): void {
    const { address: bound, port } = this.listening();
    const own = this.platform
      .interfaces()
      .flatMap(({ address }) => (covers(bound, address) ? [{ address, port }] : []));
    const isGone = (old: SocketAddress): boolean => !own.some((each) => sameAddress(each, old));
    this.lost = [...this.lost, ...this.own].filter(isGone).slice(-4 * MAX_PEER_ADDRESSES);
    this.own = own;
    for (const driver of this.drivers) this.tell(driver);
  }

  private tell({ core: { paths }, wake }: Driver): void {
    const peer = paths.open[0].route.tuple.remote.address;
    const isPublic = ({ address }: SocketAddress): number => Number(addressScope(address) === 'public');
    const advertised =
      this.given?.map(({ address, port = this.listening().port }) => ({ address, port })) ??
      this.own.filter(({ address }) => isWorthAdvertising(address, peer)).sort((a, b) => isPublic(b) - isPublic(a));
    paths.ownAddresses.list(advertised.slice(0, MAX_PEER_ADDRESSES), this.lost);
    paths.onChange();
    wake();
  }
}

function checkAddresses(addresses: NonNullable<AdvertiseOptions['advertisedAddresses']>): typeof addresses {
  const list: unknown = addresses;
  if (!Array.isArray(list) || list.length >= MAX_PEER_ADDRESSES) {
    throw invalidOption('advertisedAddresses', `a list of at most ${MAX_PEER_ADDRESSES - 1}`);
  }
  return addresses.map((entry: { address?: unknown; port?: number } | null) => {
    const { address, port } = entry ?? {};
    if (typeof address !== 'string' || !isAddress(address) || addressScope(address) === 'unusable') {
      throw invalidOption('each of advertisedAddresses', 'an object with the IP address of a host', address);
    }
    return {
      address: canonicalAddress(address),
      port: port === undefined ? port : integerOption('port', port, 1, 65535),
    };
  });
}

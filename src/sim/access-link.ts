import { formatAddress, isIPv6, type SocketAddress } from '../core/address.js';
import type { Clock, InterfaceAddress } from '../runtime/platform.js';
import { Link, type LinkSettings } from './link.js';

export interface AccessLinkSettings extends LinkSettings {
  /** The client's interface. The default is `link0`, `link1` and so on. */
  name?: string;
  /** Puts a NAT behind the client's interface, which forgets a mapping that is unused for this long. */
  natTimeoutMs?: number;
}

interface Mapping {
  readonly inside: SocketAddress;
  readonly outside: SocketAddress;
  usedMs: number;
}

/** A link between the simulated client and server, with the client's interface on it and perhaps a NAT. */
export class AccessLink extends Link {
  readonly name: string;
  /** While set, the client's sends on this interface fail with this system error. */
  sendError: string | undefined;
  readonly #index: number;
  /** Of the interface's addresses, and the NAT's. */
  readonly #prefixes: readonly string[];
  readonly #clock: Clock;
  readonly #onInterfaceChange: () => void;
  #natTimeoutMs: number | undefined;
  #mappings: Mapping[] = [];
  #nextNatPort = 20_000;
  #natHost = 1;
  #host = 1;
  #addresses: InterfaceAddress[];

  /** @internal */
  constructor(
    { name, natTimeoutMs, ...settings }: AccessLinkSettings,
    index: number,
    clock: Clock,
    random: () => number,
    onInterfaceChange: () => void,
  ) {
    super(settings, clock, random);
    this.name = name ?? `link${index}`;
    this.#natTimeoutMs = natTimeoutMs;
    this.#index = index;
    this.#clock = clock;
    this.#onInterfaceChange = onInterfaceChange;
    this.#addresses = this.#currentAddresses();
    this.#prefixes = [`10.0.${index}.`, `10.1.${index}.`, `fd00:1:${index + 1}:`, `fd00:2:${index + 1}:`];
  }

  /** @internal The client's IPv4 and IPv6 address; none while the interface is down. */
  get addresses(): InterfaceAddress[] {
    return this.#addresses;
  }

  takeDown(): void {
    this.#addresses = [];
    this.#onInterfaceChange();
  }

  bringUp({ newAddress = false } = {}): void {
    if (newAddress) this.#host = (this.#host % 250) + 1;
    this.#addresses = this.#currentAddresses();
    this.#onInterfaceChange();
  }

  /** Makes the NAT forget every mapping, and puts one there if there was none. */
  rebind({ newAddress = false } = {}): void {
    this.#natTimeoutMs ??= Infinity;
    this.#mappings = [];
    if (newAddress) this.#natHost = (this.#natHost % 250) + 1;
  }

  /** @internal The source address as the server sees it. */
  translateOut(inside: SocketAddress): SocketAddress {
    if (this.#natTimeoutMs === undefined) return inside;
    let mapping = this.#find('inside', inside);
    if (!mapping) {
      const address = isIPv6(inside.address)
        ? `fd00:2:${this.#index + 1}::${this.#natHost}`
        : `10.1.${this.#index}.${this.#natHost}`;
      mapping = { inside, outside: { address, port: this.#nextNatPort++ }, usedMs: 0 };
      this.#mappings.push(mapping);
    }
    mapping.usedMs = this.#clock.nowMs();
    return mapping.outside;
  }

  /** @internal Where a datagram to this address ends up, if anywhere. */
  translateIn(outside: SocketAddress): SocketAddress | undefined {
    const inside = this.#natTimeoutMs === undefined ? outside : this.#find('outside', outside)?.inside;
    return this.addresses.some(({ address }) => address === inside?.address) ? inside : undefined;
  }

  /** @internal Whether the server's datagrams to this address take this link. */
  leadsTo(address: string): boolean {
    return this.#prefixes.some((prefix) => address.startsWith(prefix));
  }

  #currentAddresses(): InterfaceAddress[] {
    const addresses = [`10.0.${this.#index}.${this.#host}`, `fd00:1:${this.#index + 1}::${this.#host}`];
    return addresses.map((address) => ({ name: this.name, address }));
  }

  #find(side: 'inside' | 'outside', address: SocketAddress): Mapping | undefined {
    const sinceMs = this.#clock.nowMs() - (this.#natTimeoutMs ?? 0);
    this.#mappings = this.#mappings.filter(({ usedMs }) => usedMs >= sinceMs);
    return this.#mappings.find((mapping) => formatAddress(mapping[side]) === formatAddress(address));
  }
}

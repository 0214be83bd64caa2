import { formatAddress, sameAddress, type SocketAddress } from '../core/address.js';
import type { Path as CorePath } from '../core/paths/path.js';
import { addressScope, canonicalAddress } from '../core/address-scope.js';
import { Link } from './link.js';
import { hasAddress, isLocal, namedEnd, namesLocalEnd, usableInterfaces, type LocalEnd } from './local-ends.js';
import type { PathAddresses, PathOptions } from './path.js';
import type { InterfaceAddress, Platform } from './platform.js';

/** An interface, or a path that was asked for, that carries nothing. */
export interface UnusedLink {
  interface: string | undefined;
  localAddress: string | undefined;
  /** For people to read. */
  reason: string;
}

/** The links that a client wants to use, and what the machine's interfaces make of them. */
export class Links {
  all: readonly Link[];
  interfaces: readonly InterfaceAddress[];
  /** The server's addresses as it has told them. */
  advertised: readonly SocketAddress[] = [];
  private withdrawn: readonly SocketAddress[] = [];
  /** The last link on each interface that was given up for good. */
  private readonly dismissed = new Map<string | undefined, Link>();

  /**
   * @param wanted The application's paths, or undefined for one on each usable interface.
   * @param home The address at which the server has last answered a handshake or a move.
   */
  constructor(
    private readonly platform: Platform,
    first: PathOptions,
    private readonly wanted: readonly PathOptions[] | undefined,
    public home: SocketAddress,
  ) {
    const others = (wanted ?? []).filter((options) => options !== first);
    this.all = [first, ...others].map((options) => new Link(options, !wanted));
    this.interfaces = platform.interfaces();
    this.addAutomatic();
  }

  /** Where a link leads unless it names an address of its own. */
  get server(): SocketAddress {
    return this.isWithdrawn(this.home) ? this.advertised[0] : this.home;
  }

  of(path: CorePath): Link | undefined {
    return this.all.find((link) => link.path === path);
  }

  /** Naming an interface that is in use by default takes its link over, so that the options hold for all its traffic. */
  add(options: PathOptions): Link {
    const { interface: name, localAddress, remoteAddress, remotePort } = options;
    const plain = name !== undefined && (localAddress ?? remoteAddress ?? remotePort) === undefined;
    const link = this.all.find((each) => plain && each.automatic && each.options.interface === name) ?? new Link({});
    if (!link.automatic) this.all = [...this.all, link];
    link.automatic = false;
    link.update(options);
    link.retryNow();
    return link;
  }

  remove(link: Link, failure: string): void {
    link.failure = failure;
    this.all = this.all.filter((each) => each !== link);
    this.dismissed.set(link.options.interface, link);
  }

  /** Looks at the interfaces again. */
  refresh(): void {
    const before = this.all.map((link) => this.endOf(link)?.address);
    this.interfaces = this.platform.interfaces();
    this.all.forEach((link, index) => {
      if (this.endOf(link)?.address !== before[index]) link.retryNow();
    });
    this.addAutomatic();
  }

  /** Whether the machine has what the link names. */
  isUp(link: Link): boolean {
    return !namesLocalEnd(link.options) || this.endOf(link) !== undefined;
  }

  /** Whether the address that a socket is bound to has left its interface. */
  isGone(end: LocalEnd | undefined): boolean {
    return end?.interface !== undefined && !hasAddress(end.address, this.interfaces);
  }

  setAdvertised(addresses: readonly SocketAddress[], withdrawn: readonly SocketAddress[]): void {
    this.advertised = addresses.filter(({ address }) => !isLocal(address, this.interfaces));
    this.withdrawn = withdrawn;

    this.addAutomatic();
  }

  /** With nowhere else to go, an address is tried whatever the server has said. */
  isWithdrawn(remote: SocketAddress): boolean {
    return this.advertised.length > 0 && this.withdrawn.some((each) => sameAddress(each, remote));
  }

  reaches(options: PathAddresses, { address }: SocketAddress): boolean {
    return !namesLocalEnd(options) || namedEnd(options, address, this.interfaces) !== undefined;
  }

  /** A link without an address of the server's family takes another of the server's addresses. */
  remoteOf(options: PathAddresses, usual = this.server): SocketAddress {
    const { remoteAddress, remotePort } = options;
    const fallback = [usual, ...this.advertised].find((each) => this.reaches(options, each)) ?? usual;
    return {
      address: remoteAddress === undefined ? fallback.address : canonicalAddress(remoteAddress),
      port: remotePort ?? fallback.port,
    };
  }

  unused(multipath: boolean): UnusedLink[] {
    const explain = (link: Link): string => {
      if (!this.isUp(link)) return this.noAddress(link.options);
      if (!multipath) return 'the connection has no multipath';
      if (typeof link.pending === 'object') return 'no more paths are allowed';
      return link.failure ?? `no answer yet from ${formatAddress(this.remoteOf(link.options))}`;
    };
    const entry = ({ interface: name, localAddress }: PathAddresses, reason: string): UnusedLink => ({
      interface: name,
      localAddress,
      reason,
    });
    const given = [...this.dismissed].filter(([name]) => !this.hasLinkOn(name)).map(([, link]) => link);
    return [
      ...this.all
        .filter(({ path }) => !path?.opened && path?.state !== 'receive-only')
        .map((link) => entry(link.options, explain(link))),
      ...given.map((link) => entry(link.options, link.failure ?? explain(link))),
      ...this.unsuitedInterfaces().map((name) => entry({ interface: name }, this.noAddress({}))),
    ];
  }

  private noAddress(options: PathAddresses): string {
    return `it has no address that can reach ${formatAddress(this.remoteOf(options))}`;
  }

  private unsuitedInterfaces(): string[] {
    if (this.wanted || isLocal(this.server.address, this.interfaces)) return [];
    const outward = this.interfaces.filter(({ address }) => addressScope(address) !== 'loopback');
    return [...new Set(outward.map(({ name }) => name))].filter((name) => this.isUnknown(name));
  }

  private endOf({ options }: Link): LocalEnd | undefined {
    return namedEnd(options, this.remoteOf(options).address, this.interfaces);
  }

  private hasLinkOn(name: string | undefined): boolean {
    return this.all.some((link) => link.options.interface === name);
  }

  private isUnknown(name: string): boolean {
    return !this.dismissed.has(name) && !this.hasLinkOn(name);
  }

  /** Those whose interface has gone are forgotten, since containers make and remove interfaces without end. */
  private addAutomatic(): void {
    if (this.wanted) return;
    const usable = [this.server, ...this.advertised].flatMap(({ address }) =>
      usableInterfaces(this.interfaces, address),
    );
    const names = [...new Set(usable)].filter((name) => this.isUnknown(name));
    this.all = [
      ...this.all.filter((link) => !link.automatic || link.path !== undefined || link.pending || this.isUp(link)),
      ...names.map((name) => new Link({ interface: name }, true)),
    ];
  }
}

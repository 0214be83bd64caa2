import { formatAddress, isIPv6, sameAddress, type SocketAddress } from '../core/address.js';
import type { ConnectionEvent } from '../core/connection/context.js';
import { closedError, type QuicError } from '../core/errors.js';
import type { Path as CorePath } from '../core/paths/path.js';
import { abortable } from './abortable.js';
import { mayRedirect } from '../core/address-scope.js';
import type { ClientSocket } from './client-socket.js';
import { ClientSockets } from './client-sockets.js';
import { Detours } from './detours.js';
import type { Driver, DriverListener } from './driver.js';
import { Failover } from './failover.js';
import type { Link } from './link.js';
import { Links, type UnusedLink } from './links.js';
import { checkPath, namesLocalEnd } from './local-ends.js';
import { Migrations } from './migrations.js';
import { PathOpener } from './path-opener.js';
import { applySettings, checkExpressible, pathError, type PathAddresses, type PathOptions } from './path.js';
import type { Timer } from './platform.js';

const REVIEW_INTERVAL_MS = 250;
const NO_MULTIPATH = 'the connection has no multipath';

/** Keeps a client connection on its links: passes on what the application, the core and the machine have to say. */
export class PathManager implements DriverListener {
  private readonly links: Links;
  private readonly sockets: ClientSockets;
  private readonly migrations: Migrations;
  private readonly opener: PathOpener;
  private readonly failover: Failover;
  private readonly detours: Detours;
  private readonly stopWatching: () => void;
  private timer: Timer | undefined;
  private preferredAddressTried = false;

  /** @param wanted The application's paths, or undefined for one on each usable interface. */
  constructor(
    private readonly driver: Driver,
    socket: ClientSocket,
    first: PathOptions,
    wanted: readonly PathOptions[] | undefined,
    server: SocketAddress,
  ) {
    const links = (this.links = new Links(driver.platform, first, wanted, server));
    const sockets = (this.sockets = new ClientSockets(driver, socket));
    this.migrations = new Migrations(driver, sockets);
    this.opener = new PathOpener(driver, links, sockets);
    this.failover = new Failover(driver, links, sockets, this.migrations, (path, link) => this.onMoved(path, link));
    this.detours = new Detours(driver, links, sockets, this.migrations, (remote) => this.onServerMoved(remote));
    this.stopWatching = driver.platform.watchInterfaces(() => this.onInterfacesChanged());
    const [link] = links.all;
    link.path = driver.core.paths.first;
    this.applyLinkSettings(link);
  }

  interfaceOf(path: CorePath): string | undefined {
    return this.sockets.of(path.route.tuple)?.end.interface;
  }

  unusedLinks(): UnusedLink[] {
    return this.links.unused(this.driver.core.context.dialect !== undefined);
  }

  setRef(keepAlive: boolean): void {
    this.sockets.setRef(keepAlive);
  }

  /** Settings that the application gave a path hold for the paths that replace it. */
  remember(path: CorePath, settings: PathOptions): void {
    const link = this.links.of(path);
    if (!link) return;
    link.update(settings);
    link.automatic = false;
  }

  addPath(options: PathOptions, signal: AbortSignal | undefined): Promise<CorePath> {
    return abortable(signal, (resolve, reject) => {
      const { context } = this.driver.core;
      this.links.refresh();
      checkPath(options, this.links.interfaces);
      checkExpressible(options, context.possibleDialects);
      if (context.handshakeComplete && !context.dialect) throw pathError(NO_MULTIPATH);
      const link = this.links.add(options);
      link.waiter = { resolve, reject };
      this.applyLinkSettings(link);
      if (link.path) this.opener.onPathChanged(link.path);
      this.review();
      return () => this.opener.giveUp(link, 'the attempt was aborted');
    });
  }

  async migrate(path: CorePath, addresses: PathAddresses, signal: AbortSignal | undefined): Promise<void> {
    const { links, sockets } = this;
    links.refresh();
    checkPath(addresses, links.interfaces);
    const remote = links.remoteOf(addresses, path.route.tuple.remote);
    if (sockets.isForbidden(remote)) throw pathError('the server forbids migration');
    const { interface: name, localAddress } = namesLocalEnd(addresses) ? addresses : (links.of(path)?.options ?? {});
    const socket = await sockets.open({ interface: name, localAddress }, remote, links.interfaces);
    await this.migrations.move(path, socket.tupleTo(remote), { signal });

    // A link that is there already takes the path, and the one that it leaves stays at hand.
    const isThere = ({ path: own, options }: Link): boolean =>
      !own && options.interface === name && options.localAddress === localAddress;
    const link = links.all.find(isThere) ?? links.of(path);
    if (!link) return;
    link.options = { ...link.options, interface: name, localAddress };
    link.update({ remoteAddress: addresses.remoteAddress, remotePort: addresses.remotePort });
    links.refresh();
    this.onMoved(path, link);
  }

  onEvent(event: ConnectionEvent): void {
    this.migrations.onEvent(event);
    switch (event.type) {
      case 'route-dropped':
        this.sockets.closeIfUnused(event.tuple);
        break;
      case 'path':
        if (event.path.end) this.sockets.closeLater(event.path);
        this.opener.onPathChanged(event.path);
        this.review();
        break;
      case 'addresses':
        this.onAddresses();
        break;
      case 'handshake-confirmed':
        void this.tryPreferredAddress();
        break;
      case 'handshake-complete':
        this.review();
        break;
      case 'close':
        this.onClose(event.error);
        break;
      default:
    }
  }

  onProgress(): void {
    this.migrations.onProgress();
    this.opener.onProgress();
  }

  onFinished(): void {
    this.sockets.closeAll();
  }

  private onClose(error: QuicError | undefined): void {
    this.stopWatching();
    this.timer?.cancel();
    this.sockets.setRef(false);
    for (const link of this.links.all) link.waiter?.reject(error ?? closedError());
  }

  private onInterfacesChanged(): void {
    const { core, nowMs } = this.driver;
    this.links.refresh();
    for (const path of core.paths.open) if (this.failover.isStranded(path)) path.liveness.suspect(nowMs);
    this.driver.wake();
    this.review();
  }

  private onAddresses(): void {
    const { core, nowMs } = this.driver;
    const { peerAddresses } = core.paths;
    // A server that keeps changing its addresses must not make a scanner of us.
    for (const entry of peerAddresses.usable) entry.tried ||= peerAddresses.mayProbe(nowMs);
    const addresses = peerAddresses.usable.flatMap(({ tried, address }) => (tried ? [address] : []));
    this.links.setAdvertised(addresses, peerAddresses.withdrawn);
    this.review();
  }

  /** One path has found the server at another address, so the silent ones need not wait for the old. */
  private onServerMoved(remote: SocketAddress): void {
    const { links } = this;
    links.home = remote;
    for (const link of links.all) {
      const { path, options } = link;
      const isAstray = path?.state === 'silent' && !sameAddress(path.route.tuple.remote, links.remoteOf(options));
      if (isAstray) this.opener.replace(link, path, `no answer from ${formatAddress(path.route.tuple.remote)}`);
    }
    this.review();
  }

  private onMoved(path: CorePath, link: Link): void {
    const previous = this.links.of(path);
    if (previous !== link && !link.path && !path.end) {
      previous?.backOff('its path has moved to another link', this.driver.nowMs);
      this.sockets.closePending(link);
      link.attach(path);
      this.applyLinkSettings(link);
      this.opener.confirm(link, path);
    }
    this.review();
  }

  private applyLinkSettings({ path, settings }: Link): void {
    const { driver } = this;
    if (path) driver.core.attempt(driver.nowMs, () => applySettings(driver, path, settings));
  }

  /** Brings the paths in line with the links, and looks again later while something is amiss. */
  private review(): void {
    const { links, opener, failover } = this;
    const { core, platform } = this.driver;
    const { context } = core;
    if (!core.termination.isOpen || !context.handshakeComplete) return;
    // New paths wait to see whether the server's preferred address works.
    if (context.peerParameters.preferredAddress && !this.preferredAddressTried) return;
    if (context.dialect) opener.review();
    else for (const link of links.all) if (link.waiter) opener.giveUp(link, NO_MULTIPATH);
    failover.review();
    this.detours.review(failover.isNeeded && context.handshakeConfirmed);

    const lacksPath = (link: Link): boolean => (link.path ? failover.isStranded(link.path) : links.isUp(link));
    const amiss = failover.isNeeded || (context.dialect !== undefined && links.all.some(lacksPath));
    this.timer?.cancel();
    if (amiss) this.timer = platform.clock.setTimer(REVIEW_INTERVAL_MS, () => this.review());
  }

  /** RFC 9000, section 9.6. If the move fails, the connection stays where it is. */
  private async tryPreferredAddress(): Promise<void> {
    const { context, paths } = this.driver.core;
    const { tuple } = paths.first.route;
    const remote = context.peerParameters.preferredAddress?.[isIPv6(tuple.remote.address) ? 'ipv6' : 'ipv4'];
    if (remote && !sameAddress(remote, tuple.remote) && mayRedirect(tuple.remote.address, remote.address)) {
      this.links.home = await this.migrations.move(paths.first, { ...tuple, remote }).then(
        () => remote,
        () => this.links.home,
      );
    }
    this.preferredAddressTried = true;
    this.review();
  }
}

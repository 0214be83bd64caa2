import { formatAddress, isIPv6, sameAddress, type SocketAddress } from '../core/address.js';
import type { ConnectionEvent } from '../core/connection/context.js';
import { QuicError } from '../core/errors.js';
import type { Path as CorePath } from '../core/paths/path.js';
import { abortable } from './abortable.js';
import { canonicalAddress, mayRedirect } from './address-scope.js';
import { ClientSocket } from './client-socket.js';
import { ClientSockets } from './client-sockets.js';
import type { Driver, DriverListener } from './driver.js';
import { Link } from './link.js';
import {
  checkPath,
  hasAddress,
  namedEnd,
  namesLocalEnd,
  routedEnd,
  usableInterfaces,
  type LocalEnd,
} from './local-ends.js';
import { Migrations } from './migrations.js';
import { applySettings, type PathAddresses, type PathOptions } from './path.js';
import type { InterfaceAddress, Timer } from './platform.js';

/** How long a path that the application asked for waits for the server to allow it. */
const PATH_ID_PATIENCE_MS = 3000;
const RECHECK_MS = 500;

/**
 * Keeps a client connection on its links. With multipath each link has a path, opened again when it fails. Without,
 * the one path moves to another link when its own falls silent.
 */
export class PathManager implements DriverListener {
  private links: Link[];
  private interfaces: readonly InterfaceAddress[];
  private remote: SocketAddress;
  private readonly handshakeAddress: SocketAddress;
  private readonly sockets: ClientSockets;
  private readonly migrations: Migrations;
  /** Interfaces that the application has closed, or whose quota is spent. */
  private readonly dismissed = new Set<string | undefined>();
  private readonly stopWatching: () => void;
  private timer: Timer | undefined;
  private awaitsPathId = false;
  private moving = false;

  /** @param wanted The application's paths, or undefined for one on each usable interface. */
  constructor(
    private readonly driver: Driver,
    socket: ClientSocket,
    first: PathOptions,
    private readonly wanted: readonly PathOptions[] | undefined,
    remote: SocketAddress,
  ) {
    const { platform, core } = driver;
    const link = Object.assign(new Link(first), { socket, path: core.paths.first, attemptedMs: driver.nowMs });
    this.links = [link, ...(wanted ?? []).filter((options) => options !== first).map((options) => new Link(options))];
    this.remote = remote;
    this.handshakeAddress = core.paths.first.route.tuple.remote;
    this.interfaces = platform.interfaces();
    this.sockets = new ClientSockets(driver);
    this.sockets.add(socket);
    this.migrations = new Migrations(driver);
    this.stopWatching = platform.watchInterfaces(() => this.onInterfacesChanged());
    this.addInterfaceLinks();
  }

  interfaceOf(path: CorePath): string | undefined {
    return this.sockets.endOf(path.route.tuple)?.interface;
  }

  setRef(keepAlive: boolean): void {
    this.sockets.setRef(keepAlive);
  }

  /** Settings that the application gave a path hold for the paths that replace it. */
  remember(path: CorePath, settings: PathOptions): void {
    const link = this.links.find((each) => each.path === path);
    if (link) link.options = { ...link.options, ...settings };
  }

  addPath(options: PathOptions, signal: AbortSignal | undefined): Promise<CorePath> {
    return abortable(signal, (resolve, reject) => {
      const { context } = this.driver.core;
      this.interfaces = this.driver.platform.interfaces();
      checkPath(options, this.interfaces);
      if (context.handshakeComplete && !context.dialect) throw pathError('the connection has no multipath');
      const link = Object.assign(new Link(options), { waiter: { resolve, reject } });
      this.links.push(link);
      this.review();
      return () => this.giveUp(link, 'aborted');
    });
  }

  async migrate(path: CorePath, addresses: PathAddresses, signal?: AbortSignal): Promise<void> {
    this.interfaces = this.driver.platform.interfaces();
    checkPath(addresses, this.interfaces);
    const socket = await this.move(path, addresses, this.remoteOf(addresses, path.route.tuple.remote), signal);
    const link = this.links.find((each) => each.path === path);
    if (!link) return;
    link.socket = socket;
    if (namesLocalEnd(addresses)) {
      link.options = { ...link.options, interface: addresses.interface, localAddress: addresses.localAddress };
    }
  }

  onEvent(event: ConnectionEvent): void {
    this.migrations.onEvent(event);
    if (event.type === 'route-dropped') this.sockets.closeIfUnused(event.tuple);
    if (event.type === 'handshake-confirmed') void this.moveToPreferredAddress();
    if (event.type === 'path') this.onPathChanged(event.path);
    if (event.type === 'path' || event.type === 'handshake-complete' || event.type === 'handshake-confirmed')
      this.review();
    if (event.type !== 'close') return;
    this.stopWatching();
    this.timer?.cancel();
    this.sockets.setRef(false);
    for (const link of this.links)
      link.waiter?.reject(event.error ?? new QuicError('ERR_QUIC_CLOSED', 'the connection is closed'));
  }

  onProgress(): void {
    this.migrations.onProgress();
    if (this.awaitsPathId) this.startWaitingPaths();
  }

  onFinished(): void {
    this.sockets.closeAll();
  }

  private onInterfacesChanged(): void {
    const before = this.links.map((link) => this.namedEnd(link)?.address);
    this.interfaces = this.driver.platform.interfaces();
    this.links.forEach((link, index) => {
      if (this.namedEnd(link)?.address !== before[index]) link.retryNow();
    });
    this.addInterfaceLinks();
    this.review();
  }

  private addInterfaceLinks(): void {
    if (this.wanted) return;
    for (const name of usableInterfaces(this.interfaces, this.remote.address)) {
      const known = this.dismissed.has(name) || this.links.some((link) => link.options.interface === name);
      if (!known) this.links.push(new Link({ interface: name }));
    }
  }

  private onPathChanged(path: CorePath): void {
    const link = this.links.find((each) => each.path === path);
    if (path.end) this.sockets.closeLater(path);
    if (!link) return;
    if (path.state === 'active') {
      link.waiter?.resolve(path);
      link.waiter = undefined;
      if (this.moving && !this.driver.core.context.dialect && !this.isGone(link)) path.routes.cancelMigration();
    } else if (path.end === 'application' || path.end === 'quota') {
      this.dismissed.add(link.options.interface);
      this.giveUp(link, 'the path was closed');
    } else if (path.end) {
      this.onLinkFailed(
        link,
        path.end === 'peer' ? 'the server closed the path' : `no answer from ${formatAddress(path.route.tuple.remote)}`,
      );
    }
  }

  private onLinkFailed(link: Link, why: string): void {
    if (link.waiter) this.giveUp(link, why);
    else link.backOff(this.driver.nowMs);
  }

  private giveUp(link: Link, why: string): void {
    const { paths } = this.driver.core;
    this.links = this.links.filter((each) => each !== link);
    link.waiter?.reject(pathError(why));
    if (!link.path) this.sockets.close(link.socket);
    else if (paths.open.length > 1) paths.close(link.path, 'application');
    this.driver.wake();
  }

  /** Brings the paths in line with the links, and looks again later if something is amiss. */
  private review(): void {
    const { core, platform, nowMs } = this.driver;
    const { context } = core;
    if (!core.termination.isOpen || !context.handshakeComplete) return;
    for (const link of this.links) {
      if (link.path && this.isGone(link)) this.onLinkGone(link, link.path);
      const overdue = link.waiter && link.socket && !link.path && nowMs > link.attemptedMs + PATH_ID_PATIENCE_MS;
      if (overdue) this.giveUp(link, 'no more paths are allowed');
      if (link.waiter && !context.dialect) this.giveUp(link, 'the connection has no multipath');
    }
    if (context.dialect) for (const link of this.links) void this.openIfDue(link);
    else if (core.paths.first.state === 'silent' || this.links.some((link) => link.path && this.isGone(link)))
      void this.failOver();

    const settled = context.dialect
      ? this.links.every((link) => link.path && !this.isGone(link))
      : core.paths.first.liveness.responsive;
    this.timer?.cancel();
    if (!settled) this.timer = platform.clock.setTimer(RECHECK_MS, () => this.review());
  }

  /** The path cannot recover. It is kept only while the connection has no other. */
  private onLinkGone(link: Link, path: CorePath): void {
    const { core, nowMs } = this.driver;
    path.liveness.suspect(nowMs);
    this.driver.wake();
    if (!core.context.dialect) return;
    link.backOff(nowMs);
    link.retryNow();
    // An only path stays, and is abandoned like any silent one when another works.
    if (core.paths.open.some((other) => other !== path && other.opened)) core.paths.close(path, 'unreachable');
  }

  private async openIfDue(link: Link): Promise<void> {
    const { core, nowMs } = this.driver;
    const { context, paths } = core;
    const remote = this.remoteOf(link.options);
    if (link.socket || link.opening || nowMs < link.retryAtMs) return;
    // New paths wait to see whether the server's preferred address works.
    if (context.peerParameters.preferredAddress && (this.moving || !context.handshakeConfirmed)) return;
    // Failed attempts cause traffic on the other paths, which must not keep an idle connection alive.
    const inUse = context.lastActivityMs >= link.attemptedMs || context.config.keepAliveMs > 0 || !paths.anyResponsive;
    if (!inUse || (!link.waiter && namesLocalEnd(link.options) && !this.namedEnd(link))) return;
    if (this.isForbidden(remote)) {
      this.giveUp(link, 'the server forbids further paths to this address');
      return;
    }
    link.opening = true;
    link.attemptedMs = nowMs;
    try {
      link.socket = await this.openSocket(link.options, remote);
      if (this.links.includes(link)) this.startWaitingPaths();
      else this.sockets.close(link.socket);
    } catch (error) {
      this.onLinkFailed(link, (error as Error).message);
    }
    link.opening = false;
  }

  private startWaitingPaths(): void {
    const { driver } = this;
    const { core } = driver;
    this.awaitsPathId = false;
    for (const link of this.links) {
      if (!link.socket || link.path || !core.termination.isOpen) continue;
      link.path = core.paths.openPath(link.socket.tupleTo(this.remoteOf(link.options)), driver.nowMs);
      if (link.path) applySettings(driver, link.path, link.settings);
      else this.awaitsPathId = true;
    }
  }

  /** Without multipath: tries the link that has waited longest, which may be the same one from a new port. */
  private async failOver(): Promise<void> {
    const { core, nowMs } = this.driver;
    const path = core.paths.first;
    const candidates = this.links.filter((link) => !namesLocalEnd(link.options) || this.namedEnd(link));
    if (this.moving || candidates.length === 0 || !core.context.handshakeConfirmed) return;
    const next = candidates.reduce((best, link) => (link.attemptedMs < best.attemptedMs ? link : best));
    next.attemptedMs = nowMs;
    this.moving = true;
    // If this one fails, the next review tries another.
    const socket = await this.move(path, next.options, this.remoteOf(next.options)).catch(() => undefined);
    this.moving = false;
    if (!socket) return;
    for (const link of this.links) link.path = link.socket = undefined;
    Object.assign(next, { path, socket });
  }

  private async move(
    path: CorePath,
    local: PathAddresses,
    remote: SocketAddress,
    signal?: AbortSignal,
  ): Promise<ClientSocket> {
    if (this.isForbidden(remote)) throw pathError('the server forbids migration');
    const socket = await this.openSocket(local, remote);
    try {
      await this.migrations.move(path, socket.tupleTo(remote), signal);
      return socket;
    } catch (error) {
      this.sockets.close(socket);
      throw error;
    }
  }

  /** RFC 9000, section 9.6. If the move fails, the connection stays where it is. */
  private async moveToPreferredAddress(): Promise<void> {
    const { context, paths } = this.driver.core;
    const { tuple } = paths.first.route;
    const remote = context.peerParameters.preferredAddress?.[isIPv6(tuple.remote.address) ? 'ipv6' : 'ipv4'];
    if (!remote || sameAddress(remote, tuple.remote) || !mayRedirect(tuple.remote.address, remote.address)) return;
    this.moving = true;
    this.remote = await this.migrations.move(paths.first, { ...tuple, remote }).then(
      () => remote,
      () => this.remote,
    );
    this.moving = false;
    this.review();
  }

  private async openSocket(options: PathAddresses, remote: SocketAddress): Promise<ClientSocket> {
    const { platform } = this.driver;
    const routed = namesLocalEnd(options) ? undefined : await platform.sourceAddress(remote.address);
    const end =
      routed === undefined ? namedEnd(options, remote.address, this.interfaces) : routedEnd(routed, this.interfaces);
    if (!end) throw pathError(`no local address can reach ${formatAddress(remote)}`);
    return this.sockets.add(await ClientSocket.open(platform, end));
  }

  private namedEnd(link: Link): LocalEnd | undefined {
    return namedEnd(link.options, this.remoteOf(link.options).address, this.interfaces);
  }

  /** Whether the address that the link's socket is bound to has left its interface. */
  private isGone({ socket }: Link): boolean {
    return socket?.end.interface !== undefined && !hasAddress(socket.end.address, this.interfaces);
  }

  private remoteOf({ remoteAddress, remotePort }: PathAddresses, fallback = this.remote): SocketAddress {
    return {
      address: remoteAddress === undefined ? fallback.address : canonicalAddress(remoteAddress),
      port: remotePort ?? fallback.port,
    };
  }

  /** RFC 9000, section 18.2; multipath, section 2.2. */
  private isForbidden(remote: SocketAddress): boolean {
    const { context } = this.driver.core;
    return context.peerParameters.disableActiveMigration && sameAddress(remote, this.handshakeAddress);
  }
}

function pathError(why: string): QuicError {
  return new QuicError('ERR_QUIC_PATH', why);
}

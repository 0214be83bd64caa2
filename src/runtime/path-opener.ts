import { formatAddress } from '../core/address.js';
import type { Path as CorePath } from '../core/paths/path.js';
import type { ClientSockets } from './client-sockets.js';
import type { Driver } from './driver.js';
import type { Link } from './link.js';
import type { Links } from './links.js';
import { applySettings, hasReplacement, pathError } from './path.js';

/** How long a path that the application asked for waits for the server to allow it. */
const PATH_ID_PATIENCE_MS = 3000;

/** With multipath, gives each link a path, and another when that one fails. */
export class PathOpener {
  /** Whether some link has a socket and lacks only a path ID. */
  private awaitsPathId = false;

  constructor(
    private readonly driver: Driver,
    private readonly links: Links,
    private readonly sockets: ClientSockets,
  ) {}

  review(): void {
    for (const link of this.links.all) {
      if (link.path) this.closeIfGone(link, link.path);
      else if (typeof link.pending === 'object') this.checkWait(link);
      if (!link.path && !link.pending && this.isDue(link)) void this.open(link);
    }
  }

  /** The server may have allowed more paths. */
  onProgress(): void {
    if (this.awaitsPathId) this.startWaitingPaths();
  }

  onPathChanged(path: CorePath): void {
    const link = this.links.of(path);
    if (!link) return;
    if (path.state === 'active' || path.state === 'receive-only') {
      this.confirm(link, path);
    } else if (path.end === 'application' || path.end === 'quota') {
      this.giveUp(link, path.end === 'quota' ? 'its quota is spent' : 'the path was closed');
    } else if (path.end) {
      const { tuple } = path.route;
      const code = this.sockets.of(tuple)?.failure;
      const remote = formatAddress(tuple.remote);
      const silence = code ? `sending to ${remote} fails with ${code}` : `no answer from ${remote}`;
      this.onFailed(link, path.end === 'peer' ? 'the server closed the path' : silence);
    }
  }

  /** Tells the caller of `addPath` that the link works. */
  confirm(link: Link, path: CorePath): void {
    link.failure = undefined;
    link.waiter?.resolve(path);
    link.waiter = undefined;
  }

  giveUp(link: Link, why: string): void {
    const { core } = this.driver;
    link.waiter?.reject(pathError(why));
    link.waiter = undefined;
    this.links.remove(link, why);
    this.sockets.closePending(link);
    if (link.path && hasReplacement(core, link.path)) core.paths.close(link.path, 'application');
    this.driver.wake();
  }

  private onFailed(link: Link, why: string): void {
    if (link.waiter) this.giveUp(link, why);
    else link.backOff(why, this.driver.nowMs);
  }

  /** A path whose address has gone is kept while no other works, since it can still move. */
  private closeIfGone(link: Link, path: CorePath): void {
    const { tuple } = path.route;
    if (!this.links.isGone(this.sockets.of(tuple)?.end) && !this.links.isWithdrawn(tuple.remote)) return;
    this.replace(link, path, 'its address has gone');
  }

  /** Closes the link's path and opens another at once, provided that one works meanwhile. */
  replace(link: Link, path: CorePath, why: string): void {
    const { core } = this.driver;
    if (!core.paths.open.some((other) => other !== path && other.opened && other.liveness.responsive)) return;
    core.paths.close(path, 'unreachable');
    this.onFailed(link, why);
    link.retryNow();
    this.driver.wake();
  }

  private checkWait(link: Link): void {
    if (typeof link.pending === 'object' && this.links.isGone(link.pending.end)) this.sockets.closePending(link);
    else if (link.waiter && this.driver.nowMs > link.attemptedMs + PATH_ID_PATIENCE_MS)
      this.giveUp(link, 'no more paths are allowed');
  }

  private isDue(link: Link): boolean {
    const { core, nowMs } = this.driver;
    const { context, paths } = core;
    if (link.waiter) return true;
    // Failed attempts cause traffic on the other paths, which must not keep an idle connection alive.
    const inUse = context.lastActivityMs >= link.attemptedMs || context.config.keepAliveMs > 0 || !paths.anyResponsive;
    return inUse && nowMs >= link.retryAtMs && this.links.isUp(link);
  }

  private async open(link: Link): Promise<void> {
    const { links, sockets } = this;
    const remote = links.remoteOf(link.options);
    if (sockets.isForbidden(remote)) {
      this.giveUp(link, 'the server forbids further paths to this address');
      return;
    }
    link.pending = 'opening';
    link.attemptedMs = this.driver.nowMs;
    try {
      link.pending = await sockets.open(link.options, remote, links.interfaces);
    } catch (error) {
      this.onFailed(link, (error as Error).message);
      return;
    }
    if (link.path || !links.all.includes(link)) sockets.closePending(link);
    else this.startWaitingPaths();
  }

  private startWaitingPaths(): void {
    const { driver, links } = this;
    this.awaitsPathId = false;
    for (const link of links.all) {
      const socket = link.pending;
      if (typeof socket !== 'object') continue;
      driver.core.attempt(driver.nowMs, () => {
        const path = driver.core.paths.openPath(socket.tupleTo(links.remoteOf(link.options)), driver.nowMs);
        if (path) {
          link.attach(path);
          applySettings(driver, path, link.settings);
        } else {
          this.awaitsPathId = true;
        }
      });
    }
  }
}

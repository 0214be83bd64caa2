import type { Path as CorePath } from '../core/paths/path.js';
import type { ClientSocket } from './client-socket.js';
import type { ClientSockets } from './client-sockets.js';
import type { Driver } from './driver.js';
import type { Link } from './link.js';
import type { Links } from './links.js';
import type { Migrations } from './migrations.js';

interface Attempt {
  readonly abort: AbortController;
  socket?: ClientSocket;
}

/**
 * When no path works and no other can be opened, moves one to a link that does work. Each review adds a link to those
 * being tried, backups last, and the first to answer gets the path.
 */
export class Failover {
  private readonly attempts = new Map<Link, Attempt>();

  constructor(
    private readonly driver: Driver,
    private readonly links: Links,
    private readonly sockets: ClientSockets,
    private readonly migrations: Migrations,
    private readonly onMoved: (path: CorePath, link: Link) => void,
  ) {}

  /** Whether every path is silent or has lost an address. */
  get isNeeded(): boolean {
    return this.driver.core.paths.open.every((path) => path.state !== 'active' || this.isStranded(path));
  }

  review(): void {
    const { links, attempts } = this;
    const { context, paths } = this.driver.core;
    const isNeeded = this.isNeeded && context.handshakeConfirmed;
    for (const [link, { abort, socket }] of attempts) {
      if (!isNeeded || links.isGone(socket?.end) || !links.all.includes(link)) abort.abort();
    }
    if (!isNeeded) return;
    const candidates = links.all.filter((link) => !attempts.has(link) && this.canTakePath(link));
    const link = candidates.find(({ options }) => options.status !== 'backup') ?? candidates.at(0);
    const path = link?.path ?? paths.open.find((each) => each.opened);
    if (link && path) void this.attempt(link, path);
  }

  isStranded(path: CorePath): boolean {
    const { tuple } = path.route;
    return this.links.isGone(this.sockets.of(tuple)?.end) || this.links.isWithdrawn(tuple.remote);
  }

  private canTakePath(link: Link): boolean {
    const { links } = this;
    if (!links.isUp(link) || this.sockets.isForbidden(links.remoteOf(link.options))) return false;
    if (link.path) return this.isStranded(link.path);
    return !this.driver.core.context.dialect || typeof link.pending === 'object';
  }

  private async attempt(link: Link, path: CorePath): Promise<void> {
    const attempt: Attempt = { abort: new AbortController() };
    const remote = this.links.remoteOf(link.options);
    this.attempts.set(link, attempt);
    try {
      attempt.socket = await this.sockets.open(link.options, remote, this.links.interfaces);
      const options = { persistent: true, signal: attempt.abort.signal };
      await this.migrations.move(path, attempt.socket.tupleTo(remote), options);
      this.onMoved(path, link);
    } catch {
      // A later review tries again, if there is still a need.
    } finally {
      this.attempts.delete(link);
    }
  }
}

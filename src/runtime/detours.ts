import { isIPv6, sameAddress, type SocketAddress } from '../core/address.js';
import { TokenBucket } from '../core/token-bucket.js';
import { ADVERTISED_PROBES_PER_SECOND, MAX_PEER_ADDRESSES } from '../core/limits.js';
import type { Path as CorePath } from '../core/paths/path.js';
import type { ClientSockets } from './client-sockets.js';
import type { Driver } from './driver.js';
import type { Link } from './link.js';
import type { Links } from './links.js';
import type { Migrations } from './migrations.js';

const PATIENCE_MS = 3000;
/** Each try uses up a connection ID, and none come during an outage. These are left for moves to other links. */
const RESERVED_IDS = 3;

interface Detour {
  readonly link: Link;
  readonly remote: SocketAddress;
  readonly abort: AbortController;
  readonly startMs: number;
}

/** When no path works, it may be the server's address that has failed. Tries the others that it has advertised. */
export class Detours {
  /** Those of the present outage, ended or not. */
  private tried: Detour[] = [];
  private readonly budget = new TokenBucket(MAX_PEER_ADDRESSES, ADVERTISED_PROBES_PER_SECOND);

  constructor(
    private readonly driver: Driver,
    private readonly links: Links,
    private readonly sockets: ClientSockets,
    private readonly migrations: Migrations,
    private readonly onFound: (remote: SocketAddress) => void,
  ) {}

  /** On each link, one address of each family is tried at a time. */
  review(isNeeded: boolean): void {
    const { nowMs } = this.driver;
    for (const { abort, startMs } of this.tried) if (!isNeeded || nowMs >= startMs + PATIENCE_MS) abort.abort();
    this.tried = this.tried.filter(({ remote }) => isNeeded && this.links.advertised.includes(remote));
    if (!isNeeded) return;
    for (const remote of this.links.advertised) {
      for (const link of this.links.all) {
        if (!link.path || !this.isWorthTrying(link, link.path, remote) || !this.budget.take(nowMs)) continue;
        const detour = { link, remote, abort: new AbortController(), startMs: nowMs };
        this.tried.push(detour);
        // A failure leaves the path where it is.
        this.attempt(detour, link.path).catch(() => detour.abort.abort());
      }
    }
  }

  private isWorthTrying(link: Link, path: CorePath, remote: SocketAddress): boolean {
    const { options } = link;
    if (!path.opened || path.routes.spareIds <= RESERVED_IDS || sameAddress(remote, path.route.tuple.remote))
      return false;
    if (options.remoteAddress !== undefined || !this.links.reaches(options, remote) || this.sockets.isForbidden(remote))
      return false;
    const isInTheWay = (other: Detour): boolean =>
      other.remote === remote ||
      (!other.abort.signal.aborted && isIPv6(other.remote.address) === isIPv6(remote.address));
    return !this.tried.some((other) => other.link === link && isInTheWay(other));
  }

  private async attempt({ link, remote, abort }: Detour, path: CorePath): Promise<void> {
    const socket = await this.sockets.open(link.options, remote, this.links.interfaces);
    await this.migrations.move(path, socket.tupleTo(remote), { persistent: true, signal: abort.signal });
    this.onFound(remote);
  }
}

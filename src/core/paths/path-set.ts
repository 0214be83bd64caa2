import { sameAddress } from '../address.js';
import type { ConnectionContext } from '../connection/context.js';
import { TransportError } from '../errors.js';
import { INITIAL_RTT_MS } from '../recovery/rtt.js';
import type { FrameOf, PathStatus } from '../wire/frames.js';
import { offersFastStart } from './fast-start.js';
import { PathIds, type PathSlot } from './path-ids.js';
import { Path, type PathEnd, type PathOwner, type PathState } from './path.js';
import { Route, type FourTuple } from './route.js';

/** The error codes of PATH_ABANDON (multipath, section 4.2.1). */
const ABANDON_CODES: Record<PathEnd, number> = { application: 0x3e, quota: 0x3e, unreachable: 0x3e76, peer: 0 };

/** A path that has been silent this long is abandoned, if another works. The client can open it anew, so it goes first. */
const SILENT_LIFETIME_MS = { client: 10_000, server: 30_000 };
/** A path lags when its packets take this many minimum RTTs and this long, and thrice as long as another path's. */
const LAG_RTTS = 4;
const LAG_MARGIN_MS = 150;
const MIN_RTT_GUESS_MS = 80;
/** A third of the server's validation packet and initial window. */
const FAST_START_BYTES = 4800;

/** A connection's paths: opening and closing them, and knowing which can carry data. */
export class PathSet implements PathOwner {
  readonly ids: PathIds;
  /** The path of the handshake. Once that is over, it is a path like any other. */
  readonly first: Path;
  open: Path[] = [];
  /** The open paths, and closed ones whose last packets may still need acknowledging. */
  receiving: Path[] = [];
  /** The paths that may get data, as of the last `refresh`. Never empty while a validated path is open. */
  usable: Path[] = [];
  /** Whether any validated path is responsive. */
  anyResponsive = false;
  private readonly reportedStates = new Map<Path, PathState>();
  private handshakeCompleteMs = Infinity;

  constructor(
    private readonly context: ConnectionContext,
    route: Route,
    destinationId: Buffer,
    nowMs: number,
  ) {
    this.ids = new PathIds(context);
    this.ids.first.remote.add(0, destinationId, undefined);
    this.first = this.addPath(this.ids.first, route, INITIAL_RTT_MS, nowMs);
    this.first.opened = true;
  }

  /** A client could always turn to another link; a server only to another path. */
  private get watchful(): boolean {
    return this.open.length > 1 || this.context.side === 'client';
  }

  longestRttMs(): number {
    let rttMs = 0;
    for (const path of this.open) if (path.opened) rttMs = Math.max(rttMs, path.rttMs);
    return rttMs;
  }

  longestPtoMs(): number {
    return Math.max(this.context.peerMaxAckDelayMs, ...this.open.map((path) => path.ptoMs));
  }

  totalWindowBytes(): number {
    let bytes = 0;
    for (const path of this.usable) bytes += path.windowBytes;
    return bytes;
  }

  onHandshakeComplete(nowMs: number): void {
    this.handshakeCompleteMs = nowMs;
    this.ids.issueConnectionIds();
  }

  /** Client: opens a path (multipath, section 3.1). Returns undefined until both ends have IDs for one more. */
  openPath(tuple: FourTuple, nowMs: number): Path | undefined {
    const slot = this.context.handshakeComplete ? this.ids.takeUnused() : undefined;
    if (!slot) return undefined;
    return this.startPath(slot, new Route(tuple, false), Math.max(this.longestRttMs(), MIN_RTT_GUESS_MS), nowMs);
  }

  /** The route of an authentic 1-RTT packet, which on a server may open a path. Undefined if it is to be dropped. */
  routeFor(slot: PathSlot, tuple: FourTuple, nowMs: number): Route | undefined {
    const { path } = slot;
    const isServer = this.context.side === 'server';
    if (!path) {
      return isServer && !slot.abandoned
        ? this.startPath(slot, new Route(tuple, true), this.guessRttMs(nowMs), nowMs).route
        : undefined;
    }
    const known = path.routes.find(tuple);
    if (known) return known;
    if (isServer) return path.end ? path.route : path.routes.onNewTuple(tuple, nowMs);
    // A client takes packets only from addresses that it knows to be the server's (RFC 9000, section 9).
    return this.open.some((each) => sameAddress(each.route.tuple.remote, tuple.remote)) ? path.route : undefined;
  }

  /**
   * Client: whether to send padding on a path opened right after the handshake, so that the server may answer with a
   * whole initial window before it has validated the path. Links that cost money are spared.
   */
  wantsPadding(path: Path, nowMs: number): boolean {
    const { side, peerParameters } = this.context;
    if (path.opened || side === 'server' || !offersFastStart(peerParameters)) return false;
    if (path.isBackup || path.quotaBytes < Infinity) return false;
    return path.bytesSent < FAST_START_BYTES && nowMs < this.handshakeCompleteMs + this.first.rttMs;
  }

  setStatus(path: Path, status: PathStatus): void {
    const slot = this.ids.slots.get(path.id);
    if (!slot || path.end || status === path.localStatus) return;
    path.localStatus = status;
    if (!this.context.dialect) return;
    this.context.control.send({ type: 'path_status', pathId: path.id, sequence: slot.nextStatusSequence++, status });
  }

  /** Closing the last path closes the connection. */
  close(path: Path, end: PathEnd): void {
    const slot = this.ids.slots.get(path.id);
    if (path.end || !slot) return;
    if (this.open.length === 1)
      throw new TransportError('NO_VIABLE_PATH', `the last path is closed (${end})`, 'ERR_QUIC_NO_PATH');
    path.end = end;
    this.open = this.open.filter((each) => each !== path);
    this.ids.abandon(slot, ABANDON_CODES[end]);
    path.recovery.abandonFlight(path.recovery.application);
    path.copies.clear();
    for (const owed of path.acksOwed.splice(0)) owed.received.ackDeadlineMs = 0;
  }

  onRouteLost(path: Path): void {
    this.close(path, 'unreachable');
  }

  onPathAbandon({ pathId }: FrameOf<'path_abandon'>, nowMs: number): void {
    const slot = this.ids.find(pathId);
    if (!slot) return;
    if (slot.path) this.close(slot.path, 'peer');
    else this.ids.abandon(slot, ABANDON_CODES.peer);
    this.ids.discardLater(slot, nowMs + 3 * this.longestPtoMs());
  }

  onPathStatus({ pathId, sequence, status }: FrameOf<'path_status'>): void {
    const slot = this.ids.find(pathId);
    if (!slot || sequence <= slot.peerStatusSequence) return;
    slot.peerStatusSequence = sequence;
    slot.peerStatus = status;
    if (slot.path) slot.path.peerStatus = status;
  }

  /** A response on any path validates the route that the challenge took (RFC 9000, section 8.2.2). */
  onPathResponse(data: Buffer, nowMs: number): void {
    for (const path of this.open) path.routes.onResponse(data, nowMs);
  }

  get deadlineMs(): number {
    let deadlineMs = this.ids.deadlineMs;
    for (const path of this.open) {
      const maySend = path.canTransmit;
      deadlineMs = Math.min(deadlineMs, path.recovery.deadlineMs(maySend), path.routes.deadlineMs);
      if (!this.context.handshakeConfirmed) continue;
      deadlineMs = Math.min(deadlineMs, path.liveness.deadlineMs(this.watchful), this.abandonTimeMs(path));
    }
    return deadlineMs;
  }

  onTimeout(nowMs: number): void {
    for (const path of this.open) {
      if (this.context.handshakeConfirmed) path.liveness.onTimeout(this.watchful, nowMs);
      path.recovery.onTimeout(path.canTransmit, nowMs);
      path.routes.onTimeout(nowMs);
      if (nowMs >= this.abandonTimeMs(path)) this.close(path, 'unreachable');
    }
    this.ids.onTimeout(nowMs);
    if (this.receiving.length > this.open.length)
      this.receiving = this.receiving.filter((path) => this.ids.slots.has(path.id));
  }

  /** Draws the consequences of whatever has happened to the paths. Called before deciding what to send. */
  refresh(): void {
    for (const path of this.open) if (path.quotaLeftBytes <= 0) this.close(path, 'quota');
    const responsive = this.open.filter((path) => path.opened && path.liveness.responsive);
    this.anyResponsive = responsive.length > 0;
    if (this.open.length > 1) this.relieveUnresponsive(responsive);
    else this.open[0].liveness.lagLimitMs = Infinity;

    const available = responsive.filter((path) => !path.isBackup);
    let usable = available.length > 0 ? available : responsive;
    if (usable.length === 0) usable = this.open.filter((path) => path.opened);
    else if (this.context.side === 'server') usable = usable.concat(this.open.filter(mayStartEarly));
    if (usable.length !== this.usable.length || usable.some((path, index) => path !== this.usable[index])) {
      this.usable = usable;
      this.context.sendingPaths = usable.map((path) => path.recovery);
    }
    this.reportChanges();
  }

  /** What an unresponsive path holds is sent again on the others, without waiting to learn that it is lost. */
  private relieveUnresponsive(responsive: readonly Path[]): void {
    for (const path of this.open) {
      let otherRttMs = Infinity;
      for (const other of responsive) if (other !== path) otherRttMs = Math.min(otherRttMs, other.rttMs);
      path.liveness.lagLimitMs = Math.max(LAG_RTTS * 2 * path.delayMs + LAG_MARGIN_MS, 3 * otherRttMs);
      if (path.liveness.responsive || responsive.length === 0) continue;
      path.recovery.evacuate();
      if (!this.usable.includes(path)) continue;
      // The acknowledgments that it carried last are probably lost too.
      for (const each of this.open) if (each.received.largest >= 0) each.received.ackDeadlineMs = 0;
    }
  }

  private reportChanges(): void {
    for (const [path, reported] of this.reportedStates) {
      const { state } = path;
      if (state === reported) continue;
      if (state === 'closed') this.reportedStates.delete(path);
      else this.reportedStates.set(path, state);
      this.context.events.push({ type: 'path', path });
    }
  }

  private abandonTimeMs(path: Path): number {
    const replaceable = this.anyResponsive && this.open.length > 1;
    // A path that fails in our direction only is still of use to the peer.
    const uselessSinceMs = Math.max(path.liveness.unresponsiveSinceMs, path.lastDataMs);
    return replaceable ? uselessSinceMs + SILENT_LIFETIME_MS[this.context.side] : Infinity;
  }

  /**
   * A client opens its paths as it sends its Finished. How much later than that a path's first packet arrives is
   * the difference of the one-way delays, which gives an RTT before any sample can (Viernickel, section 4.7).
   */
  private guessRttMs(nowMs: number): number {
    const lateMs = nowMs - this.handshakeCompleteMs;
    return lateMs < INITIAL_RTT_MS
      ? this.first.minRttMs + 2 * lateMs
      : Math.max(this.longestRttMs(), INITIAL_RTT_MS / 2);
  }

  private startPath(slot: PathSlot, route: Route, rttGuessMs: number, nowMs: number): Path {
    const path = this.addPath(slot, route, rttGuessMs, nowMs);
    path.routes.validate(route, nowMs);
    path.startMtuDiscovery();
    this.ids.issueConnectionIds();
    this.context.events.push({ type: 'path', path });
    return path;
  }

  private addPath(slot: PathSlot, route: Route, rttGuessMs: number, nowMs: number): Path {
    const path = new Path(slot.id, route, slot.remote, this.context, this, rttGuessMs, nowMs);
    path.peerStatus = slot.peerStatus;
    slot.path = path;
    this.open = [...this.open, path];
    this.receiving = [...this.receiving, path];
    this.reportedStates.set(path, slot.id === 0 ? 'active' : 'validating');
    return path;
  }
}

/**
 * A server uses a new path half a round trip after the client opened it, within the anti-amplification limit
 * (multipath, section 3.1.2). If the path turns out dead, what it holds is sent again like any silent path's.
 */
function mayStartEarly(path: Path): boolean {
  return !path.opened && !path.isBackup && path.liveness.responsive && path.route.responses.length === 0;
}

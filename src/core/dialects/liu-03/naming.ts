import type { Config } from '../../config.js';
import type { ConnectionContext } from '../../connection/context.js';
import { violation } from '../../errors.js';
import type { LocalId } from '../../paths/local-ids.js';
import { PathNaming, type NamingFrame, type Place } from '../../paths/naming.js';
import type { PathSet } from '../../paths/path-set.js';
import { noWishes, type Path } from '../../paths/path.js';
import { Route, sameTuple, type FourTuple } from '../../paths/route.js';
import { Outflow } from '../../recovery/outflow.js';
import type { AckFrame, Frame, FrameOf } from '../../wire/frames.js';
import { Statuses } from './statuses.js';

/** A sequence number is 32 bits of the nonce, so a higher one would repeat another's nonces (section 5.1). */
const HIGHEST_SEQUENCE = 2 ** 32 - 1;
/** Kept back from new paths, so that one can still move (section 4.3). */
const SPARE_IDS = 1;

export function connectionIdsFor({ maxPaths }: Config): number {
  return maxPaths + SPARE_IDS;
}

/**
 * liu-03: all paths draw on one pool of connection IDs, and each ID has a packet number space named by its sequence
 * number (section 4). To the peer, a path that takes a new ID on a new 4-tuple is a new path (appendix A).
 */
export class SequenceNames extends PathNaming {
  private readonly statuses: Statuses;
  /** Closed paths whose connection IDs are not yet retired, each with the time when that happens at the latest. */
  private readonly closing = new Map<Path, number>();
  private nextPathId = 1;

  constructor(paths: PathSet, context: ConnectionContext) {
    super(paths, context);
    this.statuses = new Statuses(context.control);
    paths.ids.first.remote.separateSpaces(paths.first.recovery.application);
  }

  override issueConnectionIds(): void {
    this.paths.ids.first.local.replenish(connectionIdsFor(this.context.config));
  }

  /** Each side must have an unused connection ID (section 4.1). */
  override openPath(tuple: FourTuple, nowMs: number): Path | undefined {
    const { open, ids } = this.paths;
    const room = Math.min(this.context.config.maxPaths, ids.first.local.count) - open.length;
    return room > 0 && ids.first.remote.spares > SPARE_IDS ? this.start(new Route(tuple, false), nowMs) : undefined;
  }

  override spaceOf({ sequence }: LocalId): number {
    return sequence;
  }

  /** The cases of appendix A, table 3. */
  override locate({ sequence }: LocalId, tuple: FourTuple, nowMs: number): Place | undefined {
    const { open, inflows } = this.paths;
    const known = inflows.get(sequence);
    // No migration, or NAT rebinding.
    if (known) return this.follow(known.path, tuple, nowMs);
    if (this.context.side === 'client') return this.paths.placeOf(tuple);
    const renewed = open.find(({ route }) => sameTuple(route.tuple, tuple));
    renewed?.routes.renewId();
    // Any other new ID starts a path. A client whose path has moved abandons the old one.
    const path = renewed ?? this.start(new Route(tuple, true), nowMs);
    // So a server has no more paths than it has issued IDs.
    for (const other of open) if (other !== path && !this.isHeardOn(other)) this.paths.close(other, 'peer');
    return { path, route: path.route };
  }

  override acknowledgedPath(frame: AckFrame): Path | undefined {
    const { open, ids } = this.paths;
    const path = open.find(({ recovery }) => recovery.application.id === frame.pathId);
    if (path || ids.first.remote.isRetired(frame.pathId)) return path;
    const sent = ids.first.remote.get(frame.pathId)?.outflow?.nextPacketNumber ?? 0;
    if (frame.ranges[0] >= sent)
      throw violation(`a packet that was never sent is acknowledged on path ${frame.pathId}`);
    return undefined;
  }

  /** A client's status goes with its PATH_RESPONSE, before the server could put data on the path. */
  override goesWithValidation({ type }: Frame): boolean {
    return type === 'new_connection_id' || type === 'path_status';
  }

  override onFrame(frame: NamingFrame, carriedBy: LocalId | undefined, nowMs: number): void {
    if (frame.type === 'path_status') this.onStatus(frame);
    if (frame.type === 'new_connection_id' && frame.sequence > HIGHEST_SEQUENCE) {
      throw violation('a connection ID has a sequence number above 2^32 - 1');
    }
    super.onFrame(frame, carriedBy, nowMs);
    if (frame.type === 'retire_connection_id') this.onRetired(frame.sequence);
  }

  override onClosed(path: Path): void {
    this.closing.set(path, Infinity);
  }

  override review(nowMs: number): void {
    const { paths, statuses, closing } = this;
    for (const path of paths.open) this.followId(path);
    for (const inflow of paths.receiving) {
      const { path, route } = inflow;
      if (path.end || this.isLeftBehind(inflow)) statuses.announce(inflow, 'abandon', 0);
      else if (route.inflow === inflow) statuses.announce(inflow, path.ownWishes.status, path.ownWishes.priority);
    }
    for (const [path, atMs] of closing) {
      // The peer cannot be told about a path on which it has not sent, or no longer can.
      if (!this.isHeardOn(path)) this.retireIds(path);
      else if (atMs === Infinity) closing.set(path, nowMs + 3 * paths.longestPtoMs());
    }
    this.deadlineMs = Math.min(...closing.values());
  }

  override onTimeout(nowMs: number): void {
    for (const [path, atMs] of this.closing) if (nowMs >= atMs) this.retireIds(path);
    this.deadlineMs = Math.min(...this.closing.values());
  }

  private start(route: Route, nowMs: number): Path {
    // The path gets its true outflow with its connection ID, which may have yet to come.
    return this.paths.start(this.nextPathId++, route, this.paths.ids.first.remote, new Outflow(-1), nowMs);
  }

  private followId(path: Path): void {
    const { recovery, route } = path;
    const outflow = route.destinationId?.outflow;
    if (!outflow || outflow === recovery.application) return;
    // What the server wished for was said of the old ID.
    if (this.context.side === 'client' && recovery.application.id >= 0) path.peerWishes = noWishes();
    recovery.changeOutflow(outflow);
  }

  private onStatus(frame: FrameOf<'path_status'>): void {
    const { paths } = this;
    const id = paths.ids.first.remote.get(frame.pathId);
    const path = [...paths.open, ...this.closing.keys()].find(({ routes }) => id && routes.isInUse(id));
    if (!id || !this.statuses.isNews(id, frame) || !path) return;
    if (frame.status !== 'abandon') {
      path.peerWishes.status = frame.status;
      path.peerWishes.priority = frame.status === 'available' ? (frame.priority ?? 0) : 0;
    } else if (path.end) {
      // The third step of figure 2.
      this.retireIds(path);
    } else if (path.route.destinationId !== id) {
      path.routes.dropAlternatesWith(id);
    } else if (paths.open.length > 1 || paths.receiving.filter((inflow) => inflow.path === path).length < 2) {
      // Otherwise the client has renewed its ID and means the old path, whose ID we keep for want of a spare.
      paths.close(path, 'peer');
    }
  }

  /** Section 4.5.2. A client that has retired its last ID for a path can come back only by starting another. */
  private onRetired(sequence: number): void {
    const { paths, context } = this;
    const path = paths.inflows.get(sequence)?.path;
    paths.discardInflow(sequence);
    context.control.cancel((frame) => frame.type === 'path_status' && frame.pathId === sequence);
    if (!path || context.side === 'client' || this.isHeardOn(path)) return;
    if (paths.open.some((other) => this.isHeardOn(other))) paths.close(path, 'peer');
  }

  /** Whether a client's path has moved on from this route, or has given up moving there. */
  private isLeftBehind({ path, route }: Place): boolean {
    const isAhead = route.adoptWhenValidated && path.routes.all.includes(route);
    return this.context.side === 'client' && route !== path.route && !isAhead;
  }

  private isHeardOn(path: Path): boolean {
    return this.paths.receiving.some((inflow) => inflow.path === path);
  }

  private retireIds(path: Path): void {
    this.closing.delete(path);
    path.routes.retireIds();
  }
}

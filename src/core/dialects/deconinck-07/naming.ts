import { isIPv6, sameAddress, type SocketAddress } from '../../address.js';
import type { ConnectionContext } from '../../connection/context.js';
import { violation } from '../../errors.js';
import { ADVERTISED_ADDRESS_CREDIT_BYTES, MAX_ISSUED_CONNECTION_IDS } from '../../limits.js';
import type { LocalId, LocalIds } from '../../paths/local-ids.js';
import { PathNaming, type NamingFrame, type Place } from '../../paths/naming.js';
import type { PathSet } from '../../paths/path-set.js';
import type { Path } from '../../paths/path.js';
import { RemoteIds } from '../../paths/remote-ids.js';
import { Route, sameTuple, type FourTuple } from '../../paths/route.js';
import { Outflow } from '../../recovery/outflow.js';
import type { AckFrame, Frame, FrameOf } from '../../wire/frames.js';
import { UniflowReports } from './reports.js';
import { ReceivingUniflow, SendingUniflow } from './uniflow.js';

/**
 * deconinck-07: each direction has uniflows of its own (section 3.4). A path is a 4-tuple, with the sending uniflow
 * that is bound to it, if any, and whichever receiving uniflows arrive there.
 */
export class Uniflows extends PathNaming {
  /** Those that the peer has proposed, the longest unused first. */
  sending: SendingUniflow[];
  /** By ID. */
  private readonly receiving: ReceivingUniflow[];
  private readonly reports: UniflowReports;
  /** Until when a closed path takes the packets that were on their way, which would otherwise open it again. */
  private readonly lingersUntilMs = new WeakMap<Path, number>();
  private nextPathId = 1;

  constructor(paths: PathSet, context: ConnectionContext, peerMaxSendingId: number) {
    super(paths, context);
    const { ids, first } = paths;
    this.sending = [new SendingUniflow(0, ids.first.remote, first.recovery.application)];
    this.sending[0].path = first;
    const length = Math.min(peerMaxSendingId + 1, context.config.maxPaths);
    this.receiving = Array.from(
      { length },
      (_, id) => new ReceivingUniflow(id, id === 0 ? ids.first.local : ids.createLocal(id)),
    );
    this.reports = new UniflowReports(paths, context.control, this.receiving);
  }

  /** Proposes the receiving uniflows (section 3.5). Those in use get spares for migration. */
  override issueConnectionIds(): void {
    for (const { id, ids } of this.receiving) {
      ids.replenish(this.paths.inflows.has(id) && this.context.handshakeComplete ? MAX_ISSUED_CONNECTION_IDS : 1);
    }
  }

  /** When we may send on no more uniflows but the server may, the path only receives. */
  override openPath(tuple: FourTuple, nowMs: number): Path | undefined {
    const { open } = this.paths;
    const { handshakeConfirmed, config } = this.context;
    const allBound = this.sending.every(({ path }) => path);
    const noneToCome = handshakeConfirmed || this.sending.length === config.maxSendingPaths;
    const onlyReceives = allBound && noneToCome && open.length < this.receiving.length;
    return this.findUnused() || onlyReceives ? this.start(new Route(tuple, false), nowMs) : undefined;
  }

  /** Every packet on a proposed uniflow is taken, wherever it comes from (section 4). */
  override locate({ pathId, sequence }: LocalId, tuple: FourTuple, nowMs: number): Place | undefined {
    const uniflow = this.receiving[pathId];
    uniflow.newestSequence = Math.max(uniflow.newestSequence, sequence);
    const { paths } = this;
    const { open, inflows, receiving } = paths;
    const known = paths.placeOf(tuple);
    if (known) return known;
    const last = inflows.get(pathId)?.path;
    const lingering = last && nowMs < (this.lingersUntilMs.get(last) ?? Infinity) && last.routes.find(tuple);
    if (lingering) return { path: last, route: lingering };
    if (this.context.side === 'client' || open.length >= 2 * this.context.config.maxPaths) {
      const path = open.find(({ route }) => route.tuple.socket === tuple.socket) ?? last ?? open[0];
      return { path, route: path.route };
    }
    // The uniflow has migrated (section 3.9), and ours follows it unless another still arrives at the old place.
    const isShared = receiving.some(({ id, path }) => id !== pathId && path === last);
    if (last && !last.end && !isShared) return this.follow(last, tuple, nowMs);
    const path = this.start(new Route(tuple, true), nowMs);
    return { path, route: path.route };
  }

  override acknowledgedPath({ pathId, ranges }: AckFrame): Path | undefined {
    const uniflow = this.sending.find(({ id }) => id === pathId);
    if (!uniflow || ranges[0] >= uniflow.outflow.nextPacketNumber) {
      throw violation(`a packet that was never sent is acknowledged on uniflow ${pathId}`);
    }
    return uniflow.path;
  }

  /** The server may answer on any of its uniflows. */
  override goesWithValidation({ type }: Frame): boolean {
    return type === 'new_connection_id';
  }

  override onFrame(frame: NamingFrame, carriedBy: LocalId | undefined, nowMs: number): void {
    if (frame.type === 'uniflows') this.reports.onFrame(frame, this.sending);
    else if (frame.type === 'remove_address') this.onRemoveAddress(frame, nowMs);
    else super.onFrame(frame, carriedBy, nowMs);
  }

  /** Its uniflow goes back to UNUSED. A new path will have a new controller and new metrics (section 5.4). */
  override onClosed(path: Path): void {
    path.routes.retireIds();
    const uniflow = this.sending.find((each) => each.path === path);
    if (!uniflow) return;
    uniflow.path = uniflow.peerAddressId = undefined;
    this.sending = [...this.sending.filter((each) => each !== uniflow), uniflow];
  }

  override review(nowMs: number): void {
    const { paths, context, lingersUntilMs } = this;
    if (!context.handshakeComplete) return;
    for (const { path } of paths.receiving) {
      if (path.end && !lingersUntilMs.has(path)) lingersUntilMs.set(path, nowMs + 3 * paths.longestPtoMs());
    }
    for (const path of paths.open) {
      const { tuple } = path.route;
      const isDouble = paths.open.find(({ route }) => sameTuple(route.tuple, tuple)) !== path;
      if (isDouble || paths.ownAddresses.isLost(tuple.local)) this.stopUsing(path, nowMs);
    }
    for (const path of paths.open) if (!this.sending.some((uniflow) => uniflow.path === path)) this.bind(path);
    if (context.side === 'server') this.tryAdvertisedAddresses(nowMs);
    this.reports.update(this.sending);
  }

  protected override localIdsOf(uniflowId: number): LocalIds {
    const uniflow = this.receiving.at(uniflowId);
    if (!uniflow) throw violation(`uniflow ${uniflowId} was never proposed`);
    return uniflow.ids;
  }

  /** The first connection ID for a sending uniflow creates it (section 5.4). */
  protected override remoteIdsOf(uniflowId: number): RemoteIds {
    if (uniflowId >= this.context.config.maxSendingPaths) throw violation(`uniflow ${uniflowId} is beyond the limit`);
    let uniflow = this.sending.find(({ id }) => id === uniflowId);
    if (!uniflow) {
      uniflow = new SendingUniflow(uniflowId, new RemoteIds(uniflowId, this.context));
      this.sending.push(uniflow);
    }
    return uniflow.ids;
  }

  private findUnused(): SendingUniflow | undefined {
    return this.sending.find(({ path, ids }) => !path && ids.spares > 0);
  }

  private start(route: Route, nowMs: number): Path {
    const path = this.paths.start(this.nextPathId++, route, new RemoteIds(-1, this.context), new Outflow(-1), nowMs);
    this.bind(path);
    return path;
  }

  private bind(path: Path): void {
    const uniflow = this.findUnused();
    if (!uniflow) return;
    uniflow.path = path;
    path.recovery.changeOutflow(uniflow.outflow);
    path.routes.changeIds(uniflow.ids);
  }

  /** Starts a uniflow to each address of the client's on which nothing has come (sections 3.7 and 5.2). */
  private tryAdvertisedAddresses(nowMs: number): void {
    const { open, peerAddresses } = this.paths;
    for (const entry of peerAddresses.usable) {
      const { address: remote } = entry;
      const isKnown = open.some(({ routes }) => routes.all.some((route) => this.leadsTo(route, entry)));
      const via = open.findLast(
        ({ opened, route }) => opened && isIPv6(route.tuple.remote.address) === isIPv6(remote.address),
      );
      if (isKnown) entry.tried = true;
      if (entry.tried || !via || !this.findUnused() || !peerAddresses.mayProbe(nowMs)) continue;
      entry.tried = true;
      const route = new Route({ ...via.route.tuple, remote }, true);
      route.grant(ADVERTISED_ADDRESS_CREDIT_BYTES);
      this.start(route, nowMs);
    }
  }

  /** Section 5.5. */
  private onRemoveAddress(frame: FrameOf<'remove_address'>, nowMs: number): void {
    const { open, peerAddresses } = this.paths;
    const removed = peerAddresses.onRemove(frame);
    if (!removed) return;
    for (const path of open) {
      const receivesThere = this.sending.some((each) => each.path === path && each.peerAddressId === removed.id);
      if (receivesThere || this.leadsTo(path.route, removed)) this.stopUsing(path, nowMs);
    }
  }

  /** Whether a route goes to one of the peer's addresses: as it advertised it, or as its uniflows from there are seen. */
  private leadsTo(route: Route, { id, address }: { id: number; address?: SocketAddress }): boolean {
    if (address && sameAddress(route.tuple.remote, address)) return true;
    return this.receiving.some((uniflow) => uniflow.comesFrom(id, route));
  }

  /** The last validated path stays, as a suspect, so that it can still move. */
  private stopUsing(path: Path, nowMs: number): void {
    if (this.paths.open.some((other) => other !== path && other.opened)) this.paths.close(path, 'peer');
    else path.liveness.suspect(nowMs);
  }
}

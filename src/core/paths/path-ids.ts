import type { ConnectionContext } from '../connection/context.js';
import { TransportError, type WireCode } from '../errors.js';
import { MAX_ISSUED_CONNECTION_IDS } from '../limits.js';
import type { FrameOf, PathStatus } from '../wire/frames.js';
import { offersFastStart } from './fast-start.js';
import { LocalIds, type LocalId } from './local-ids.js';
import type { Path } from './path.js';
import { RemoteIds } from './remote-ids.js';

/** What belongs to a path ID, from before its path is opened until after it is abandoned. */
export class PathSlot {
  readonly local: LocalIds;
  readonly remote: RemoteIds;
  path: Path | undefined;
  peerStatus: PathStatus = 'available';
  peerStatusSequence = -1;
  nextStatusSequence = 0;
  abandoned = false;
  /** Set once both ends have sent PATH_ABANDON. */
  discardAtMs = Infinity;

  constructor(
    readonly id: number,
    context: ConnectionContext,
    directory: Map<string, LocalId>,
  ) {
    this.local = new LocalIds(id, context, directory);
    this.remote = new RemoteIds(id, context.control);
  }
}

/** A connection's path IDs and their connection IDs (multipath, sections 3.2 and 3.4). */
export class PathIds {
  /** Our connection IDs, by key. */
  readonly directory = new Map<string, LocalId>();
  readonly slots = new Map<number, PathSlot>();
  readonly first: PathSlot;
  /** When the next abandoned slot is due to go. */
  deadlineMs = Infinity;
  private localMax = 0;
  private peerMax = 0;
  private peerInitialMax = 0;
  private lastBlockedReport = '';
  private hasRetiredIds = false;

  constructor(private readonly context: ConnectionContext) {
    this.first = this.addSlot(0);
  }

  enableMultipath(peerMaxPathId: number): void {
    this.peerMax = this.peerInitialMax = peerMaxPathId;
    while (this.localMax < this.context.config.maxPaths - 1) this.addSlot(++this.localMax);
  }

  /** Open paths get spares for migration; an unused path ID needs just one. */
  issueConnectionIds(): void {
    for (const slot of this.slots.values()) {
      if (slot.abandoned || slot.id > this.peerMax) continue;
      slot.local.replenish(slot.path && this.context.handshakeComplete ? MAX_ISSUED_CONNECTION_IDS : 1);
    }
  }

  /** The slot that a frame names, or undefined if it is gone (multipath, section 4). */
  find(pathId: number): PathSlot | undefined {
    if (pathId > this.localMax) throw new TransportError('PROTOCOL_VIOLATION', `path ${pathId} is beyond the limit`);
    return this.slots.get(pathId);
  }

  /** The lowest path ID that a client can open. If there is none, the peer is told why, once. */
  takeUnused(): PathSlot | undefined {
    const unused = [...this.slots.values()].filter((slot) => !slot.path && !slot.abandoned);
    const ready = unused.find((slot) => slot.id <= this.peerMax && slot.remote.hasSpare);
    if (ready) return this.peerCanAnswerOn(ready) ? ready : undefined;
    if (unused.length === 0) return undefined;
    const { id: pathId, remote } = unused[0];
    const report = `${pathId} ${this.peerMax}`;
    if (report !== this.lastBlockedReport && this.context.handshakeConfirmed) {
      this.lastBlockedReport = report;
      this.context.control.send(
        pathId > this.peerMax
          ? { type: 'paths_blocked', limit: this.peerMax }
          : { type: 'path_cids_blocked', pathId, nextSequence: remote.nextSequence },
      );
    }
    return undefined;
  }

  abandon(slot: PathSlot, errorCode: WireCode): void {
    if (slot.abandoned) return;
    const { control } = this.context;
    slot.abandoned = true;
    slot.remote.retireAll();
    control.cancel((frame) => 'pathId' in frame && frame.pathId === slot.id);
    if (slot.id <= this.peerMax) control.send({ type: 'path_abandon', pathId: slot.id, errorCode });
  }

  discardLater(slot: PathSlot, atMs: number): void {
    slot.discardAtMs = Math.min(slot.discardAtMs, atMs);
    this.deadlineMs = Math.min(this.deadlineMs, atMs);
  }

  /** Each slot that goes makes room for a new path ID. */
  onTimeout(nowMs: number): void {
    if (nowMs < this.deadlineMs) return;
    this.deadlineMs = Infinity;
    for (const slot of [...this.slots.values()]) {
      if (nowMs < slot.discardAtMs) {
        this.deadlineMs = Math.min(this.deadlineMs, slot.discardAtMs);
        continue;
      }
      slot.local.retireAll();
      this.slots.delete(slot.id);
      this.addSlot(++this.localMax);
      this.context.control.send({ type: 'max_path_id', limit: this.localMax });
    }
    this.issueConnectionIds();
  }

  onMaxPathId(limit: number): void {
    if (limit < this.peerInitialMax)
      throw new TransportError('PROTOCOL_VIOLATION', 'MAX_PATH_ID is below the initial limit');
    this.peerMax = Math.max(this.peerMax, limit);
    this.issueConnectionIds();
  }

  onPathCidsBlocked({ pathId, nextSequence }: FrameOf<'path_cids_blocked'>): void {
    const slot = this.find(pathId);
    if (slot && !slot.abandoned && nextSequence > slot.local.nextSequence) {
      throw new TransportError('PROTOCOL_VIOLATION', 'PATH_CIDS_BLOCKED awaits a connection ID beyond the next');
    }
  }

  onNewConnectionId(frame: FrameOf<'new_connection_id'>): void {
    const slot = this.find(frame.pathId);
    if (!slot || slot.abandoned) return;
    slot.remote.onNewConnectionId(frame);
    slot.path?.routes.assignIds();
  }

  onRetireConnectionId({ pathId, sequence }: FrameOf<'retire_connection_id'>, carriedBy: LocalId | undefined): void {
    const slot = this.find(pathId);
    if (!slot || slot.abandoned) return;
    slot.local.onRetire(sequence, carriedBy);
    this.hasRetiredIds = true;
  }

  /** Ends a batch of datagrams. Were IDs replaced frame by frame, one packet could retire hundreds never sent. */
  replaceRetired(): void {
    if (this.hasRetiredIds) this.issueConnectionIds();
    this.hasRetiredIds = false;
  }

  hasResetToken(token: Buffer): boolean {
    for (const slot of this.slots.values()) if (slot.remote.hasResetToken(token)) return true;
    return false;
  }

  retireAll(): void {
    for (const slot of this.slots.values()) slot.local.retireAll();
  }

  /** A path's first packet can overtake our connection ID for it, which not every server survives. */
  private peerCanAnswerOn(slot: PathSlot): boolean {
    return slot.local.reachedPeer || offersFastStart(this.context.peerParameters);
  }

  private addSlot(id: number): PathSlot {
    const slot = new PathSlot(id, this.context, this.directory);
    this.slots.set(id, slot);
    return slot;
  }
}

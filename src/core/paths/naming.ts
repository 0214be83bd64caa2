import { sameAddress } from '../address.js';
import type { ConnectionContext } from '../connection/context.js';
import { MAX_ISSUED_CONNECTION_IDS } from '../limits.js';
import type { AckFrame, Frame, FrameOf, MultipathFrame } from '../wire/frames.js';
import type { IdSet } from './connection-ids.js';
import type { LocalId, LocalIds } from './local-ids.js';
import type { PathSet } from './path-set.js';
import type { Path, PathCloseReason } from './path.js';
import type { RemoteIds } from './remote-ids.js';
import type { FourTuple, Route } from './route.js';

/** Where a packet has arrived. */
export interface Place {
  readonly path: Path;
  readonly route: Route;
}

export type NamingFrame = MultipathFrame | FrameOf<'new_connection_id' | 'retire_connection_id'>;

/**
 * How the wire names paths: which connection IDs and packet number spaces belong to each, and how the peer is told
 * about them. This class is RFC 9000's way, with one path. Each dialect extends it.
 */
export class PathNaming {
  /** Whether the server sends data on a new path before it has validated it. */
  readonly startsEarly: boolean = false;
  /** When `onTimeout` is due. */
  deadlineMs = Infinity;

  constructor(
    protected readonly paths: PathSet,
    protected readonly context: ConnectionContext,
  ) {}

  issueConnectionIds(): void {
    this.paths.ids.first.local.replenish(this.context.handshakeComplete ? MAX_ISSUED_CONNECTION_IDS : 1);
  }

  /** Client: returns undefined until both ends have IDs for one more path. */
  openPath?(tuple: FourTuple, nowMs: number): Path | undefined;

  /** The ID of the packet number space of the packets that bear this connection ID. */
  spaceOf(localId: LocalId): number {
    return localId.pathId;
  }

  /** Where an authentic packet belongs, which on a server may be a new path. Undefined if it is to be dropped. */
  locate(_localId: LocalId, tuple: FourTuple, nowMs: number): Place | undefined {
    return this.follow(this.paths.first, tuple, nowMs);
  }

  /** The path whose packets the frame acknowledges, or undefined if that is of no interest any more. */
  acknowledgedPath({ pathId }: AckFrame): Path | undefined {
    return pathId === 0 ? this.paths.first : undefined;
  }

  /**
   * Client: whether a copy of this unacknowledged frame goes with the path's challenges and responses. The server cannot
   * answer without a connection ID, whose frame may have been lost with another link.
   */
  goesWithValidation(frame: Frame, path: Path): boolean {
    return frame.type === 'new_connection_id' && frame.pathId === path.id;
  }

  onFrame(frame: NamingFrame, carriedBy: LocalId | undefined, nowMs: number): void {
    const { paths } = this;
    switch (frame.type) {
      case 'new_connection_id':
        this.remoteIdsOf(frame.pathId)?.onNewConnectionId(frame);
        for (const path of paths.open) path.routes.assignIds();
        break;
      case 'retire_connection_id':
        this.localIdsOf(frame.pathId)?.onRetire(frame.sequence, carriedBy);
        break;
      case 'add_address':
        paths.peerAddresses.onAdd(frame);
        break;
      case 'remove_address': {
        const address = paths.peerAddresses.onRemove(frame)?.address;
        for (const { route, liveness } of paths.open) {
          if (address && sameAddress(route.tuple.remote, address)) liveness.suspect(nowMs);
        }
        break;
      }
      default:
    }
  }

  onClosed?(path: Path, end: PathCloseReason): void;

  /** Paths, routes, IDs or wishes have changed. Called before anything more is sent. */
  review?(nowMs: number): void;

  onTimeout?(nowMs: number): void;

  /** The sets that a frame names, or undefined if the frame is to be ignored. */
  protected idsOf(pathId: number): IdSet | undefined {
    return pathId === 0 ? this.paths.ids.first : undefined;
  }

  protected localIdsOf(pathId: number): LocalIds | undefined {
    return this.idsOf(pathId)?.local;
  }

  protected remoteIdsOf(pathId: number): RemoteIds | undefined {
    return this.idsOf(pathId)?.remote;
  }

  /** The place of a packet that belongs to this path, perhaps from a new 4-tuple (RFC 9000, section 9). */
  protected follow(path: Path, tuple: FourTuple, nowMs: number): Place | undefined {
    const known = path.routes.find(tuple);
    if (known) return { path, route: known };
    if (this.context.side === 'server')
      return { path, route: path.end ? path.route : path.routes.onNewTuple(tuple, nowMs) };
    // A client takes packets only from addresses that it knows to be the server's.
    const isServers = this.paths.open.some(({ route }) => sameAddress(route.tuple.remote, tuple.remote));
    return isServers ? { path, route: path.route } : undefined;
  }
}

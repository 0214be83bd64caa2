import { formatAddress } from '../core/address.js';
import type { ConnectionEvent } from '../core/connection/context.js';
import type { Path as CorePath } from '../core/paths/path.js';
import type { FourTuple } from '../core/paths/route.js';
import { abortable } from './abortable.js';
import type { ClientSockets } from './client-sockets.js';
import type { Driver } from './driver.js';
import { pathError } from './path.js';
import type { Timer } from './platform.js';

/** How long a move waits for the handshake to be confirmed, for earlier moves and for a spare connection ID. */
const PATIENCE_MS = 3000;

export interface MoveOptions {
  /** Keeps trying until it works or is aborted. */
  readonly persistent?: boolean;
  readonly signal?: AbortSignal;
}

interface Move {
  readonly path: CorePath;
  readonly tuple: FourTuple;
  readonly persistent: boolean;
  readonly resolve: (value: undefined) => void;
  readonly reject: (error: Error) => void;
  /** Runs until the move has started. */
  waiting: Timer | undefined;
}

/** A client's moves of paths to other 4-tuples (RFC 9000, section 9.2), as promises. */
export class Migrations {
  private readonly moves = new Set<Move>();

  constructor(
    private readonly driver: Driver,
    private readonly sockets: ClientSockets,
  ) {}

  /** If the move fails, the path stays where it is, and a socket that was opened for the move is closed. */
  async move(path: CorePath, tuple: FourTuple, { persistent = false, signal }: MoveOptions = {}): Promise<void> {
    const { core, platform } = this.driver;
    try {
      await abortable<undefined>(signal, (resolve, reject) => {
        if (path.end || !core.termination.isOpen) throw pathError('the path is closed');
        const waiting = platform.clock.setTimer(PATIENCE_MS, () =>
          this.end(
            move,
            this.mustQueue(move) ? 'another move is under way' : 'the server has given no spare connection ID',
          ),
        );
        const move: Move = { path, tuple, persistent, resolve, reject, waiting };
        this.moves.add(move);
        this.onProgress();
        return () => {
          if (!path.end) path.routes.cancelMigration(tuple);
          this.end(move, 'aborted');
          this.driver.wake();
        };
      });
    } finally {
      this.sockets.closeIfUnused(tuple);
    }
  }

  onProgress(): void {
    const { driver } = this;
    if (this.moves.size === 0 || !driver.core.context.handshakeConfirmed) return;
    for (const move of this.moves) {
      if (!move.waiting || this.mustQueue(move) || !move.path.routes.migrate(move.tuple, move.persistent, driver.nowMs))
        continue;
      move.waiting.cancel();
      move.waiting = undefined;
      driver.wake();
    }
  }

  onEvent(event: ConnectionEvent): void {
    for (const move of this.moves) {
      if (event.type === 'close' || move.path.end) this.end(move, 'the path is closed');
      else if (event.type === 'route-adopted' && event.tuple === move.tuple) this.end(move, undefined);
      else if (event.type === 'route-dropped' && event.tuple === move.tuple)
        this.end(move, `no answer from ${formatAddress(move.tuple.remote)}`);
    }
  }

  /** Each move under way ties up a connection ID at both ends, so only the search for a working link makes several. */
  private mustQueue({ path, persistent }: Move): boolean {
    return !persistent && [...this.moves].some((other) => other.path === path && !other.waiting);
  }

  private end(move: Move, failure: string | undefined): void {
    this.moves.delete(move);
    move.waiting?.cancel();
    if (failure) move.reject(pathError(`the path cannot move: ${failure}`));
    else move.resolve(undefined);
  }
}

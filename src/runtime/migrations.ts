import { formatAddress } from '../core/address.js';
import type { ConnectionEvent } from '../core/connection/context.js';
import { QuicError } from '../core/errors.js';
import type { Path as CorePath } from '../core/paths/path.js';
import type { FourTuple } from '../core/paths/route.js';
import { abortable } from './abortable.js';
import type { Driver } from './driver.js';
import type { Timer } from './platform.js';

/** How long a move waits for the handshake to be confirmed and for a spare connection ID. */
const PATIENCE_MS = 3000;

interface Move {
  readonly path: CorePath;
  readonly tuple: FourTuple;
  readonly resolve: () => void;
  readonly reject: (error: Error) => void;
  /** Runs until the move has started. */
  waiting: Timer | undefined;
}

/** A client's moves of paths to other 4-tuples (RFC 9000, section 9.2), as promises. */
export class Migrations {
  private readonly moves = new Set<Move>();

  constructor(private readonly driver: Driver) {}

  move(path: CorePath, tuple: FourTuple, signal?: AbortSignal): Promise<void> {
    return abortable<undefined>(signal, (resolve, reject) => {
      const { core, platform } = this.driver;
      if (path.end || !core.termination.isOpen) throw new QuicError('ERR_QUIC_PATH', 'the path is closed');
      const waiting = platform.clock.setTimer(PATIENCE_MS, () =>
        this.end(move, 'the server has given no spare connection ID'),
      );
      const move: Move = { path, tuple, resolve: () => resolve(undefined), reject, waiting };
      this.moves.add(move);
      this.onProgress();
      return () => {
        path.routes.cancelMigration();
        this.end(move, 'aborted');
      };
    });
  }

  onProgress(): void {
    const { driver } = this;
    for (const move of this.moves) {
      if (
        !move.waiting ||
        !driver.core.context.handshakeConfirmed ||
        !move.path.routes.migrate(move.tuple, driver.nowMs)
      )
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

  private end(move: Move, failure: string | undefined): void {
    this.moves.delete(move);
    move.waiting?.cancel();
    if (failure) move.reject(new QuicError('ERR_QUIC_PATH', `the path cannot move: ${failure}`));
    else move.resolve();
  }
}

import type { Path as CorePath } from '../core/paths/path.js';
import type { ClientSocket } from './client-socket.js';
import type { PathOptions } from './path.js';

const FIRST_RETRY_MS = 500;
/** A link that has worked is likely to again. One that never has, such as a container bridge, should cost little. */
const MAX_RETRY_MS = { proven: 2000, unproven: 30_000 };
/** A path that lasted this long did not just flap. */
const STABLE_MS = 2000;

/** A way to the server on which a client wants to keep a path, through outages and changes of address. */
export class Link {
  /** The socket of its path, or the one that waits for a path ID. */
  socket: ClientSocket | undefined;
  path: CorePath | undefined;
  opening = false;
  retryAtMs = 0;
  attemptedMs = -Infinity;
  /** What its earlier paths carried. */
  usedBytes = 0;
  /** Hears how the first attempt ends. */
  waiter: { resolve(path: CorePath): void; reject(error: Error): void } | undefined;
  private retryMs = FIRST_RETRY_MS;
  private proven = false;

  constructor(public options: PathOptions) {}

  /** Its options, with the quota that is left. */
  get settings(): PathOptions {
    const { quotaBytes } = this.options;
    return { ...this.options, quotaBytes: quotaBytes && quotaBytes - this.usedBytes };
  }

  /** Its path or its socket has failed. */
  backOff(nowMs: number): void {
    const { path } = this;
    if (path?.opened) {
      this.proven = true;
      if (nowMs - this.attemptedMs > STABLE_MS) this.retryMs = FIRST_RETRY_MS;
    }
    this.usedBytes += path ? path.bytesSent + path.bytesReceived : 0;
    this.path = this.socket = undefined;
    this.retryAtMs = nowMs + this.retryMs;
    this.retryMs = Math.min(2 * this.retryMs, MAX_RETRY_MS[this.proven ? 'proven' : 'unproven']);
  }

  /** Its interface has changed, so what went before says nothing. */
  retryNow(): void {
    this.retryAtMs = 0;
    this.attemptedMs = -Infinity;
    this.retryMs = FIRST_RETRY_MS;
  }
}

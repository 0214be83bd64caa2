import type { Path as CorePath } from '../core/paths/path.js';
import type { ClientSocket } from './client-socket.js';
import type { PathOptions } from './path.js';

const FIRST_RETRY_MS = 500;
/** A link that has worked is likely to again. One that never has, such as a container bridge, should cost little. */
const MAX_RETRY_MS = { proven: 2000, unproven: 30_000 };
/** A path that lasted this long did not just flap. */
const STABLE_MS = 2000;

/** A caller of `addPath`, who hears how the first attempt ends. */
export interface Waiter {
  readonly resolve: (path: CorePath) => void;
  readonly reject: (error: Error) => void;
}

/** A way to the server on which a client wants to keep a path, through outages and changes of address. */
export class Link {
  path: CorePath | undefined;
  /** On the way to a path: first the socket is opened, then it waits for a path ID. */
  pending: 'opening' | ClientSocket | undefined;
  waiter: Waiter | undefined;
  /** Why the last attempt failed, or the last path ended. */
  failure: string | undefined;
  retryAtMs = 0;
  attemptedMs = -Infinity;
  private retryMs = FIRST_RETRY_MS;
  private proven = false;
  /** What its earlier paths carried, less what its present one carried before it came here. */
  private quotaOffsetBytes = 0;

  /** @param automatic Whether it stands for an interface that the application did not name. */
  constructor(
    public options: PathOptions,
    public automatic = false,
  ) {}

  /** Its options, with the quota in terms of its present path. */
  get settings(): PathOptions {
    const { status = 'available', priority = 0, quotaBytes = Infinity } = this.options;
    return { ...this.options, status, priority, quotaBytes: quotaBytes - this.quotaOffsetBytes };
  }

  /** Changes the options that are given. */
  update(changes: PathOptions): void {
    const given = Object.entries<unknown>({ ...changes }).filter(([, value]) => value !== undefined);
    this.options = { ...this.options, ...Object.fromEntries(given) };
  }

  attach(path: CorePath): void {
    this.path = path;
    this.pending = undefined;
    this.quotaOffsetBytes -= path.bytesSent + path.bytesReceived;
  }

  /** It has lost its path, or could not get one. */
  backOff(failure: string, nowMs: number): void {
    const { path } = this;
    if (path?.opened) {
      this.proven = true;
      if (nowMs - this.attemptedMs > STABLE_MS) this.retryMs = FIRST_RETRY_MS;
    }
    this.quotaOffsetBytes += path ? path.bytesSent + path.bytesReceived : 0;
    this.path = this.pending = undefined;
    this.failure = failure;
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

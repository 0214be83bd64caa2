import { formatAddress } from '../core/address.js';
import { resolveCongestionControl } from '../core/config.js';
import type { CongestionControllerFactory } from '../core/congestion/controller.js';
import type { CongestionControlName } from '../core/congestion/index.js';
import type { CoreConnection } from '../core/connection/connection.js';
import type { Dialect } from '../core/dialects/dialect.js';
import { requireFeature } from '../core/dialects/index.js';
import { QuicError } from '../core/errors.js';
import { choice, integerOption } from '../core/option-checks.js';
import type { Path as CorePath, PathCloseReason, PathState } from '../core/paths/path.js';
import type { PathStatus } from '../core/wire/frames.js';
import type { Driver } from './driver.js';
import type { PathManager } from './path-manager.js';

/** Where a client's path runs. What is left out is as for the handshake, or as the routing table says. */
export interface PathAddresses {
  interface?: string;
  localAddress?: string;
  /** Another IP address or port of the same server. */
  remoteAddress?: string;
  remotePort?: number;
}

export interface PathOptions extends PathAddresses {
  /** A backup carries data, in either direction, only while no available path works. */
  status?: PathStatus;
  /** 1 to 255. Paths with a priority share the traffic in proportion; the others get only their overflow. */
  priority?: number;
  /** The path is closed for good once it has carried this much, in both directions together. */
  quotaBytes?: number;
  congestionControl?: CongestionControlName | CongestionControllerFactory;
}

export interface PathStats {
  id: number;
  state: PathState;
  local: string;
  remote: string;
  /** UDP payload. */
  bytesSent: number;
  bytesReceived: number;
  /** Stream data that this path sent although it had been sent before: retransmissions and copies. */
  bytesResent: number;
  packetsSent: number;
  packetsReceived: number;
  packetsLost: number;
  rttMs: number;
  minRttMs: number;
  /** The largest UDP payload known to pass. */
  mtuBytes: number;
  congestionWindowBytes: number;
  bytesInFlight: number;
}

const STATUSES: Record<PathStatus, PathStatus> = { available: 'available', backup: 'backup' };

export function checkPathOptions({ status, priority, quotaBytes, congestionControl, remotePort }: PathOptions): void {
  if (status !== undefined) choice('status', status, STATUSES);
  if (priority !== undefined) integerOption('priority', priority, 0, 255);
  if (quotaBytes !== undefined) integerOption('quotaBytes', quotaBytes, 1, Number.MAX_SAFE_INTEGER);
  if (remotePort !== undefined) integerOption('remotePort', remotePort, 1, 65535);
  if (congestionControl !== undefined) resolveCongestionControl(congestionControl);
}

/** @internal Throws for a setting that one of the dialects cannot tell the peer. */
export function checkExpressible({ status, priority, quotaBytes }: PathOptions, dialects: readonly Dialect[]): void {
  if (status === 'backup') requireFeature(dialects, 'backup', 'a backup path');
  if (priority) requireFeature(dialects, 'priority', "a path's priority");
  if (quotaBytes !== undefined) requireFeature(dialects, 'quota', "a path's quota");
}

/** One path of a connection. */
export class Path {
  readonly #path: CorePath;
  readonly #driver: Driver;
  readonly #manager: PathManager | undefined;

  /** @internal */
  constructor(path: CorePath, driver: Driver, manager: PathManager | undefined) {
    this.#path = path;
    this.#driver = driver;
    this.#manager = manager;
  }

  get id(): number {
    return this.#path.id;
  }

  get state(): PathState {
    return this.#driver.core.termination.isOpen ? this.#path.state : 'closed';
  }

  /** Why the path was closed before its connection. */
  get closeReason(): PathCloseReason | undefined {
    return this.#path.end;
  }

  /** A backup if either end says so. */
  get status(): PathStatus {
    return this.#path.isBackup ? 'backup' : 'available';
  }

  /** The client's network interface, where known. */
  get interface(): string | undefined {
    return this.#manager?.interfaceOf(this.#path);
  }

  get local(): string {
    return formatAddress(this.#path.route.tuple.local);
  }

  get remote(): string {
    return formatAddress(this.#path.route.tuple.remote);
  }

  stats(): PathStats {
    const { id, state, local, remote } = this;
    const path = this.#path;
    const { bytesSent, bytesReceived, packetsSent, packetsReceived, rttMs, minRttMs, bytesInFlight } = path;
    return {
      ...{ id, state, local, remote, bytesSent, bytesReceived, bytesResent: path.bytesRepeated },
      ...{ packetsSent, packetsReceived, packetsLost: path.recovery.packetsLost, rttMs, minRttMs },
      ...{ mtuBytes: path.maxDatagramBytes, congestionWindowBytes: Math.round(path.windowBytes), bytesInFlight },
    };
  }

  /** Changes the settings that are given. */
  configure(settings: Omit<PathOptions, keyof PathAddresses>): void {
    checkPathOptions(settings);
    checkExpressible(settings, this.#driver.core.context.possibleDialects);
    applySettings(this.#driver, this.#path, settings);
    this.#manager?.remember(this.#path, settings);
  }

  /** Client: moves the path to other addresses, once they prove to work. This needs no multipath. */
  async migrate(addresses: PathAddresses & { signal?: AbortSignal } = {}): Promise<void> {
    if (!this.#manager) throw pathError('only a client can move a path');
    await this.#manager.migrate(this.#path, addresses, addresses.signal);
  }

  /** Abandons the path. What it has not delivered is sent on the others. */
  close(): void {
    const { core } = this.#driver;
    if (this.state === 'closed') return;
    if (!hasReplacement(core, this.#path)) throw pathError('the last path cannot be closed; close the connection');
    if (!this.#mayClose)
      throw new QuicError(
        'ERR_QUIC_DIALECT',
        `in ${core.context.dialect?.name ?? ''} only the client can close a path`,
      );
    core.paths.close(this.#path, 'application');
    this.#driver.wake();
  }

  [Symbol.asyncDispose](): Promise<void> {
    if (hasReplacement(this.#driver.core, this.#path) && this.#mayClose) this.close();
    return Promise.resolve();
  }

  /** Where the directions are apart, a path is closed by removing its address, and a server's serves other paths too. */
  get #mayClose(): boolean {
    const { context } = this.#driver.core;
    return context.side === 'client' || !context.supports('one-way');
  }
}

/** @internal */
export function applySettings(driver: Driver, path: CorePath, settings: PathOptions): void {
  const { ownWishes: own } = path;
  const { status = own.status, priority = own.priority, quotaBytes = own.quotaBytes, congestionControl } = settings;
  if (congestionControl) path.setCongestionControl(resolveCongestionControl(congestionControl));
  path.ownWishes = { status, priority, quotaBytes };
  driver.core.paths.onChange();
  driver.wake();
}

/** @internal A path that is still being validated may never work, and so replaces none. */
export function hasReplacement(core: CoreConnection, path: CorePath): boolean {
  return core.paths.open.some((other) => other !== path && other.opened);
}

/** @internal */
export function pathError(why: string): QuicError {
  return new QuicError('ERR_QUIC_PATH', why);
}

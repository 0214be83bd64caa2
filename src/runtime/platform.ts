import type { Environment } from '../core/environment.js';
import type { OpenSocket } from './datagram-socket.js';

export interface Timer {
  cancel(): void;
}

/** Real or virtual time. Its timers never keep the process alive. */
export interface Clock {
  /** Milliseconds since some fixed moment; it never runs backward. */
  nowMs(): number;
  setTimer(delayMs: number, callback: () => void): Timer;
}

export interface InterfaceAddress {
  readonly name: string;
  readonly address: string;
}

/** The machine that connections run on. Applications get one only from the simulator, and pass it on as it is. */
export interface Platform {
  readonly clock: Clock;
  /** @internal */
  readonly environment: Environment;
  /** @internal */
  readonly openSocket: OpenSocket;
  /** @internal Whether a socket on a wildcard address can answer from the address that was dialled. */
  readonly wildcardSockets: boolean;
  /** @internal Calls back once the datagrams at hand have been read, and the application has reacted to them. */
  defer(callback: () => void): void;
  /** @internal */
  lookup(host: string): Promise<string[]>;
  /** @internal The addresses of the interfaces that are up. */
  interfaces(): readonly InterfaceAddress[];
  /** @internal Calls back when those change. Returns the function that ends the watch. */
  watchInterfaces(callback: () => void): () => void;
  /** @internal The source address that the routing table gives for a destination, if it has a route. */
  sourceAddress(remote: string): Promise<string | undefined>;
}

import type { CoreConnection } from '../core/connection/connection.js';
import type { ConnectionEvent } from '../core/connection/context.js';
import type { DatagramSocket } from './datagram-socket.js';
import type { Platform, Timer } from './platform.js';

/** After this much the event loop gets a turn, in which acknowledgments come in. */
const MAX_BURSTS_PER_TURN = 8;
const MAX_BYTES_PER_TURN = 500_000;

export interface DriverListener {
  onEvent?(event: ConnectionEvent): void;
  /** The core has been given datagrams or time, or has sent. Its events have been delivered. */
  onProgress?(): void;
  /** The closing period is over. */
  onFinished?(): void;
}

/** Connects a core to a clock and to sockets. Listeners are only ever called from outside the core. */
export class Driver {
  listeners: readonly DriverListener[] = [];
  private scheduled = false;
  private finished = false;
  private holding = false;
  private timer: Timer | undefined;
  private timerDueMs = Infinity;
  private deadlineMs = Infinity;

  constructor(
    readonly core: CoreConnection,
    readonly platform: Platform,
  ) {}

  get nowMs(): number {
    return this.platform.clock.nowMs();
  }

  listen(listener: DriverListener): void {
    this.listeners = this.listeners.concat(listener);
  }

  /** Something has changed in the core. All that changes in one turn of the event loop leaves together. */
  readonly wake = (): void => {
    if (this.scheduled || this.finished) return;
    this.scheduled = true;
    this.platform.defer(this.run);
  };

  /** Keeps further events for the next turn, so that whoever awaits the connection can listen for them first. */
  holdEvents(): void {
    this.holding = true;
    this.wake();
  }

  /** Ends a batch of datagrams. The answer leaves after the application has had its say. */
  onReceived(): void {
    this.wake();
    this.deliver();
  }

  /** Sends what is ready, and says whether that was all. */
  transmit(): boolean {
    for (let bursts = 0, sentBytes = 0; bursts < MAX_BURSTS_PER_TURN && sentBytes < MAX_BYTES_PER_TURN; bursts++) {
      const transmit = this.core.pollTransmit(this.nowMs);
      if (!transmit) return true;
      const { tuple, bytes, length, segmentBytes, ecn } = transmit;
      (tuple.socket as DatagramSocket).send(bytes, length, segmentBytes, tuple.local, tuple.remote, ecn);
      sentBytes += length;
    }
    return false;
  }

  /** Ends the closing period, early if the sockets are going. */
  finish(): void {
    if (this.finished) return;
    this.finished = true;
    this.timer?.cancel();
    for (const listener of this.listeners) listener.onFinished?.();
  }

  private readonly run = (): void => {
    this.scheduled = this.holding = false;
    if (this.finished) return;
    const { core, nowMs } = this;
    if (nowMs >= this.deadlineMs) core.handleTimeout(nowMs);
    if (this.transmit()) this.arm();
    else this.wake();
    this.deliver();
    if (core.termination.state === 'closed' && core.context.events.length === 0) this.finish();
  };

  private deliver(): void {
    const { trace } = this.core.context;
    for (let event; !this.holding && (event = this.core.pollEvent());) {
      if (event.type === 'path' || event.type === 'route-adopted') trace?.pathUpdated(event.path, this.nowMs);
      if (event.type === 'handshake-complete') trace?.pathUpdated(this.core.paths.first, this.nowMs);
      if (event.type === 'close') {
        this.transmit();
        trace?.end();
      }
      for (const listener of this.listeners) listener.onEvent?.(event);
    }
    for (const listener of this.listeners) listener.onProgress?.();
  }

  /** A deadline that has moved later leaves the timer alone: firing early costs less than setting it for each packet. */
  private arm(): void {
    this.deadlineMs = this.core.deadlineMs;
    if (this.deadlineMs >= this.timerDueMs) return;
    const { nowMs } = this;
    const delayMs = Math.max(1, this.deadlineMs - nowMs);
    this.timer?.cancel();
    this.timerDueMs = this.deadlineMs;
    this.timer = this.platform.clock.setTimer(delayMs, this.onTimer);
  }

  /** Waking defers the timeout until the sockets have been read, so that a stalled process does not blame the network. */
  private readonly onTimer = (): void => {
    this.timer = undefined;
    this.timerDueMs = Infinity;
    this.wake();
  };
}

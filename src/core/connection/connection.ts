import type { WireCode } from '../errors.js';
import { PathSet } from '../paths/path-set.js';
import type { Route } from '../paths/route.js';
import { AckFrequency } from '../recovery/ack-frequency.js';
import { StreamSet } from '../streams/stream-set.js';
import type { ConnectionContext, ConnectionEvent } from './context.js';
import { Datagrams } from './datagrams.js';
import { Handshake, type HandshakeSetup } from './handshake.js';
import { keepAliveTimeMs } from './keep-alive.js';
import type { Transmit } from './packet-builder.js';
import { Qoe } from './qoe.js';
import { Receiver, type Arrival } from './receiver.js';
import { Sender } from './sender.js';
import { Termination } from './termination.js';

/** The parts that frames come from and go to. */
export interface ConnectionParts {
  readonly context: ConnectionContext;
  readonly paths: PathSet;
  readonly streams: StreamSet;
  readonly handshake: Handshake;
  readonly datagrams: Datagrams;
  readonly qoe: Qoe;
  readonly ackFrequency: AckFrequency;
  readonly termination: Termination;
}

/**
 * A QUIC connection without I/O. Datagrams and time go in through `handle…`; datagrams, events and the next deadline
 * come out through `poll…`. None of these throws: whatever goes wrong inside closes this connection.
 */
export class CoreConnection implements ConnectionParts {
  readonly paths: PathSet;
  readonly streams: StreamSet;
  readonly handshake: Handshake;
  readonly datagrams: Datagrams;
  readonly qoe: Qoe;
  readonly ackFrequency: AckFrequency;
  readonly termination: Termination;
  private readonly receiver: Receiver;
  private readonly sender: Sender;

  constructor(
    readonly context: ConnectionContext,
    route: Route,
    destinationId: Buffer,
    setup: HandshakeSetup,
    nowMs: number,
  ) {
    this.paths = new PathSet(context, route, destinationId, nowMs);
    this.streams = new StreamSet(context, this.paths);
    this.handshake = new Handshake(context, this.paths, this.streams, setup);
    this.datagrams = new Datagrams(context);
    this.qoe = new Qoe(context, this.paths);
    this.ackFrequency = new AckFrequency(context);
    this.termination = new Termination(context, this.paths, nowMs);
    this.receiver = new Receiver(this);
    this.sender = new Sender(this);
  }

  /** When `handleTimeout` is next due. Valid after `pollTransmit` has returned nothing. */
  get deadlineMs(): number {
    const { termination, paths } = this;
    if (!termination.isOpen) return termination.deadlineMs;
    let deadlineMs = Math.min(termination.deadlineMs, paths.deadlineMs, this.sender.deadlineMs);
    for (const path of paths.open) deadlineMs = Math.min(deadlineMs, keepAliveTimeMs(this, path));
    return deadlineMs;
  }

  /** The arrival's memory is overwritten, and is free for reuse afterwards. */
  handleDatagrams(arrival: Arrival, nowMs: number): void {
    if (!this.termination.isOpen) {
      this.termination.onDatagramWhileClosing();
      return;
    }
    try {
      this.receiver.receive(arrival, nowMs);
    } catch (error) {
      this.termination.fail(error, nowMs);
    }
    this.streams.settle(nowMs);
  }

  handleTimeout(nowMs: number): void {
    this.termination.onTimeout(nowMs);
    this.attempt(nowMs, () => {
      this.paths.onTimeout(nowMs);
      for (const path of this.paths.open) if (nowMs >= keepAliveTimeMs(this, path)) path.liveness.pingDue = true;
    });
  }

  pollTransmit(nowMs: number): Transmit | undefined {
    try {
      return this.sender.poll(nowMs);
    } catch (error) {
      if (!this.termination.isOpen) return undefined;
      this.termination.fail(error, nowMs);
      return this.pollTransmit(nowMs);
    }
  }

  pollEvent(): ConnectionEvent | undefined {
    return this.context.events.shift();
  }

  close(errorCode: WireCode, reason: string, nowMs: number): void {
    this.termination.closeByApplication(errorCode, reason, nowMs);
  }

  /** Runs an operation on the parts of an open connection, which closes if the operation fails. */
  attempt(nowMs: number, operation: () => void): void {
    try {
      if (this.termination.isOpen) operation();
    } catch (error) {
      this.termination.fail(error, nowMs);
    }
  }
}

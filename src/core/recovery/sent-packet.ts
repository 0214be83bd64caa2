/** What a packet carried that must hear of its fate. */
export interface SentFrame {
  /** May follow `onLost`, when the packet arrived after all. */
  onAcked(): void;
  /** The frame should be sent again, if it still matters. */
  onLost(): void;
}

/** The path's state when a burst left, from which its acknowledgment yields a delivery rate. */
export interface Flight {
  readonly sentMs: number;
  readonly deliveredBytes: number;
  readonly deliveredMs: number;
  readonly firstSentMs: number;
  readonly lostBytes: number;
  readonly appLimited: boolean;
}

export class SentPacket {
  /** Whether it awaits an acknowledgment, and counts against the congestion window. */
  inFlight = false;
  acked = false;
  /** The path's bytes in flight with this packet included. */
  bytesInFlight = 0;
  ecnMarked = false;
  /** The loss of an MTU probe says nothing about congestion (RFC 9000, section 14.4). */
  mtuProbe = false;
  /** Its frames have been queued again. */
  repeated = false;
  /** Its stream data also travels on another path. */
  copied = false;

  constructor(
    readonly packetNumber: number,
    readonly bytes: number,
    readonly flight: Flight,
    readonly frames: readonly SentFrame[],
  ) {}

  /** Queues its frames again, once. */
  requeue(): void {
    if (this.repeated) return;
    this.repeated = true;
    for (const frame of this.frames) frame.onLost();
  }
}

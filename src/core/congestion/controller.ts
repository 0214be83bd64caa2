/** The path that a controller governs. Its figures are live. */
export interface CongestionPath {
  readonly rtt: {
    readonly latestMs: number;
    readonly smoothedMs: number;
    readonly minMs: number;
    /** By how much those are longer, or shorter, because acknowledgments return by another path. */
    readonly detourMs: number;
    readonly measured: boolean;
  };
  readonly maxDatagramBytes: number;
  readonly bytesInFlight: number;
  /** A rough rate of the bottleneck from how acknowledgments spread out in slow start, or 0 while there is none. */
  readonly trains: { readonly bytesPerMs: number };
  readonly controller: CongestionController;
  /** The connection's paths that carry data, for coupled controllers. */
  readonly peers: readonly CongestionPath[];
  /** From 0 up to 1; seeded in the simulator. */
  random(): number;
  /** Marks the rate samples of the coming round trip as limited by the sender rather than the network. */
  markAppLimited(): void;
}

/** One ACK frame. "At send" refers to the newest packet that it acknowledges. */
export interface AckEvent {
  readonly nowMs: number;
  readonly ackedBytes: number;
  readonly sentMs: number;
  /** The RTT sample without the detour, so that samples compare whichever way they came back. */
  readonly rttMs: number | undefined;
  /** The delivery rate since that packet left, or 0 if there is no valid sample. */
  readonly rateBytesPerMs: number;
  /** All that the path has delivered. */
  readonly deliveredBytes: number;
  readonly deliveredBytesAtSend: number;
  readonly bytesInFlightAtSend: number;
  readonly lostBytesSinceSend: number;
  /** Whether the sender had too little to send, so that the rate may be below the path's. */
  readonly appLimited: boolean;
  /** Whether the window has been full since that packet left. */
  readonly windowLimited: boolean;
}

/** One lost packet. */
export interface LossEvent {
  readonly nowMs: number;
  readonly lostBytes: number;
  readonly sentMs: number;
  readonly bytesInFlightAtSend: number;
  readonly lostBytesSinceSend: number;
  readonly appLimited: boolean;
}

export interface CongestionController {
  readonly windowBytes: number;
  readonly pacingBytesPerMs: number;
  /** Whether the rate is still expected to double with each round trip. */
  readonly inSlowStart: boolean;
  /** The path's capacity, from a controller that estimates it. Schedulers otherwise take a window each RTT. */
  readonly bandwidthBytesPerMs?: number;
  /** Follows the losses that the same frame reveals. */
  onAck(ack: AckEvent): void;
  onLoss(loss: LossEvent): void;
  /** The peer reports an ECN congestion mark on a packet sent no later than `sentMs`. */
  onCongestionMark(sentMs: number, nowMs: number): void;
  /** RFC 9002, section 7.6. */
  onPersistentCongestion(nowMs: number): void;
  /** Every packet of the last episode of loss has arrived after all. */
  onSpuriousLoss?(nowMs: number): void;
  /** A packet leaves after a time with nothing to send. */
  onIdleRestart?(nowMs: number): void;
}

export type CongestionControllerFactory = (path: CongestionPath) => CongestionController;

/** RFC 9002, section 7.2. */
export function initialWindowBytes(maxDatagramBytes: number): number {
  return Math.min(10 * maxDatagramBytes, Math.max(14_720, 2 * maxDatagramBytes));
}

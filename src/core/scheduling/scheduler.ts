/** A path as a scheduler sees it. Its figures are live. */
export interface SchedulerPath {
  readonly id: number;
  /** What the congestion window and the pacer let go now; 0 if not even one packet. */
  readonly sendableBytes: number;
  /** The smoothed round-trip time, queues included, and the lowest seen. */
  readonly rttMs: number;
  readonly minRttMs: number;
  /** The delay to the peer when no queue stands in the way. */
  readonly delayMs: number;
  /** An estimate of how long a packet sent now would wait in a queue. */
  readonly queueMs: number;
  /** The rate that the path has been seen to deliver. */
  readonly rateBytesPerMs: number;
  /** The same after slow start. During it, an estimate of the bottleneck, or Infinity while there is none. */
  readonly capacityBytesPerMs: number;
  readonly inSlowStart: boolean;
  readonly windowBytes: number;
  readonly bytesInFlight: number;
  /** When the oldest packet in flight left, or Infinity. A fading link shows here before it does in the RTT. */
  readonly oldestSentMs: number;
  readonly maxDatagramBytes: number;
}

/** A stream as a scheduler sees it. */
export interface SchedulerStream {
  readonly id: number;
  /** Written and still to be sent. If the stream has `ended`, that is all there will be. */
  readonly remainingBytes: number;
  readonly ended: boolean;
  /** 0 (first) to 7, or 8 if the application gave none. */
  readonly urgency: number;
  readonly weight: number;
  readonly incremental: boolean;
}

/** What is to be sent next. */
export interface SchedulerWork {
  readonly nowMs: number;
  /** Undefined for a datagram. */
  readonly stream: SchedulerStream | undefined;
  /**
   * What this stream and those before it could send without waiting for the peer: all that is written, or, while the
   * application has more, up to the flow control limit.
   */
  readonly backlogBytes: number;
}

/** Chooses the path for each burst of packets. */
export interface Scheduler {
  /**
   * `paths` are those fit to carry data, at least one of them with `sendableBytes`. Returning a path that has none,
   * or undefined, makes this stream wait; the streams behind it are offered next.
   */
  pick(paths: readonly SchedulerPath[], work: SchedulerWork): SchedulerPath | undefined;
  /** How much the path just picked should get, if less than it could take. It gets one packet at least. */
  burstBytes?(path: SchedulerPath, paths: readonly SchedulerPath[], work: SchedulerWork): number;
  /**
   * Asked while the receiver reports its playback buffer. True opens all paths whatever their priority, and puts
   * reinjection before new data. False keeps to the paths with a priority, if there are any.
   */
  isUrgent?(playbackBufferMs: number, nowMs: number): boolean;
  /** Whether an idle path repeats what another will deliver late. */
  readonly reinjects?: boolean;
  /** Whether everything is copied to all other paths. */
  readonly redundant?: boolean;
}

/** The path that can send now and has the lowest cost. */
export function cheapest<P extends SchedulerPath>(paths: readonly P[], cost: (path: P) => number): P | undefined {
  let best: P | undefined;
  for (const path of paths) {
    if (path.sendableBytes > 0 && (!best || cost(path) < cost(best))) best = path;
  }
  return best;
}

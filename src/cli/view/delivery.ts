import { RangeSet } from '../../core/range-set.js';
import { quantile } from '../../sim/lab/statistics.js';

export interface StreamData {
  readonly streamId: number;
  readonly start: number;
  readonly end: number;
  readonly fin: boolean;
}

/** A time in which the receiver could read nothing new of any stream. */
export interface Wait {
  readonly fromMs: number;
  readonly untilMs: number;
  /** Whether later data was there already, behind a gap. */
  readonly forGap: boolean;
  /** The path that is to blame, as far as the log shows. Undefined if the wait outlasts the log. */
  readonly path: number | undefined;
}

interface Stream {
  readonly arrived: RangeSet;
  readableBytes: number;
  finalBytes: number;
}

/** Shorter pauses come from batching, and from delayed acknowledgments. */
const MIN_WAIT_MS = 30;
/** On a slow link a pause must also be this many times the usual one. */
const USUAL_PAUSES = 3;
/** Streams smaller than this are control traffic, which nobody waits for. */
const MIN_STREAM_BYTES = 2000;

/** Follows what the receiver of one direction can read in order. */
export class Delivery {
  firstMs: number | undefined;
  lastMs = 0;
  bytes = 0;
  private readonly streams = new Map<number, Stream>();
  private readonly pausesMs: number[] = [];
  private readonly longPauses: { wait: Wait; stream: Stream }[] = [];

  /** Says whether the data is new. */
  onArrival({ streamId, start, end, fin }: StreamData, timeMs: number, path: number): boolean {
    const stream = this.streams.get(streamId) ?? { arrived: new RangeSet(), readableBytes: 0, finalBytes: Infinity };
    const { arrived, readableBytes } = stream;
    this.streams.set(streamId, stream);
    if (fin) stream.finalBytes = end;
    if (start === end) return true;
    if (arrived.covers(start, end)) return false;
    const forGap = hasGap(stream);
    arrived.add(start, end);
    if (start > readableBytes) return true;

    stream.readableBytes = arrived.end(0);
    this.bytes += stream.readableBytes - readableBytes;
    const pauseMs = timeMs - this.lastMs;
    // A stream that only starts now may not have been asked for before.
    if (this.firstMs !== undefined && pauseMs > 0 && (readableBytes > 0 || forGap)) {
      this.pausesMs.push(pauseMs);
      if (pauseMs >= MIN_WAIT_MS)
        this.longPauses.push({ wait: { fromMs: this.lastMs, untilMs: timeMs, forGap, path }, stream });
    }
    this.firstMs ??= timeMs;
    this.lastMs = timeMs;
    return true;
  }

  onReset(streamId: number): void {
    const stream = this.streams.get(streamId);
    if (stream) stream.finalBytes = 0;
  }

  waits(endMs: number): Wait[] {
    const matters = ({ readableBytes }: Stream): boolean => readableBytes >= MIN_STREAM_BYTES;
    const waits = this.longPauses.filter(({ stream }) => matters(stream)).map(({ wait }) => wait);
    const unfinished = [...this.streams.values()].filter(
      (stream) => matters(stream) && stream.readableBytes < stream.finalBytes,
    );
    if (unfinished.length > 0)
      waits.push({ fromMs: this.lastMs, untilMs: endMs, forGap: unfinished.some(hasGap), path: undefined });
    const usualMs = this.pausesMs.length > 0 ? quantile(this.pausesMs, 0.5) : 0;
    return waits.filter(({ fromMs, untilMs }) => untilMs - fromMs >= Math.max(MIN_WAIT_MS, USUAL_PAUSES * usualMs));
  }
}

function hasGap({ arrived, readableBytes }: Stream): boolean {
  return arrived.count > (readableBytes > 0 ? 1 : 0);
}

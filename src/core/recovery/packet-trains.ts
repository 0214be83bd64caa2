import { TIMER_GRANULARITY_MS } from './rtt.js';

/** Acknowledgments must be spread this much wider than their packets were. */
const STRETCH = 1.2;
const MIN_TRAIN_BYTES = 6000;

/**
 * Packets that leave faster than the bottleneck carries them arrive spread out at its rate. So even an initial window
 * shows a path's capacity, rounds before the delivery rate reaches it. The figure is rough.
 */
export class PacketTrains {
  /** The highest rate of any train, or 0 before the first. */
  bytesPerMs = 0;
  private firstSentMs = Infinity;
  private firstAckedMs = Infinity;
  private bytes = 0;
  private busyUntilMs = 0;

  /** How long a packet sent now would wait behind the latest burst, going by that rate. */
  waitMs(bytesInFlight: number, nowMs: number): number {
    return this.bytesPerMs === 0 ? 0 : Math.max(0, Math.min(this.busyUntilMs - nowMs, bytesInFlight / this.bytesPerMs));
  }

  onSent(bytes: number, nowMs: number): void {
    if (this.bytesPerMs > 0) this.busyUntilMs = Math.max(this.busyUntilMs, nowMs) + bytes / this.bytesPerMs;
  }

  onAcked(ackedBytes: number, sentMs: number, minRttMs: number, nowMs: number): void {
    const spreadMs = nowMs - this.firstAckedMs;
    if (spreadMs < STRETCH * Math.max(0, sentMs - this.firstSentMs) || spreadMs > minRttMs) {
      this.firstSentMs = sentMs;
      this.firstAckedMs = nowMs;
      this.bytes = 0;
    } else if ((this.bytes += ackedBytes) >= MIN_TRAIN_BYTES && spreadMs >= 2 * TIMER_GRANULARITY_MS) {
      this.bytesPerMs = Math.max(this.bytesPerMs, this.bytes / spreadMs);
    }
  }
}

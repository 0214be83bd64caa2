import { TIMER_GRANULARITY_MS, type RttEstimator } from './rtt.js';

const INITIAL_PACKET_THRESHOLD = 3;
const MAX_PACKET_THRESHOLD = 2048;

/** How late a packet may be before it counts as lost (RFC 9002, section 6.1). They widen on a path that reorders. */
export class LossThresholds {
  packets = INITIAL_PACKET_THRESHOLD;
  private reorderingMs = 0;

  delayMs(rtt: RttEstimator): number {
    const rttMs = Math.max(rtt.latestMs, rtt.smoothedMs);
    return rttMs + Math.max(rttMs / 8, Math.min(this.reorderingMs, 2 * rttMs), TIMER_GRANULARITY_MS);
  }

  /** A packet that was declared lost has been acknowledged, this many packets and milliseconds after it left. */
  onSpuriousLoss(overtakenBy: number, ageMs: number, rtt: RttEstimator): void {
    this.packets = Math.min(Math.max(this.packets, 2 * overtakenBy), MAX_PACKET_THRESHOLD);
    this.reorderingMs = Math.max(this.reorderingMs, 1.25 * (ageMs - Math.min(rtt.latestMs, rtt.smoothedMs)));
  }
}

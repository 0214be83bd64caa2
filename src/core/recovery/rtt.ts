export const INITIAL_RTT_MS = 333;
export const TIMER_GRANULARITY_MS = 1;

/** RFC 9002, section 5. */
export class RttEstimator {
  latestMs = 0;
  smoothedMs = 0;
  variationMs = 0;
  minMs = 0;
  /** When the first sample was taken; until then the figures are a guess. */
  firstSampleMs = Infinity;

  constructor(guessMs: number) {
    this.startFrom(guessMs);
  }

  get measured(): boolean {
    return this.firstSampleMs < Infinity;
  }

  /** The probe timeout without the peer's acknowledgment delay (RFC 9002, section 6.2.1). */
  get timeoutMs(): number {
    return this.smoothedMs + Math.max(4 * this.variationMs, TIMER_GRANULARITY_MS);
  }

  update(sampleMs: number, ackDelayMs: number, nowMs: number): void {
    // A coarse clock can give 0, which nothing could be divided by.
    const latestMs = Math.max(sampleMs, 0.01);
    if (!this.measured) {
      this.firstSampleMs = nowMs;
      this.startFrom(latestMs);
      return;
    }
    this.latestMs = latestMs;
    this.minMs = Math.min(this.minMs, latestMs);
    const adjustedMs = latestMs >= this.minMs + ackDelayMs ? latestMs - ackDelayMs : latestMs;
    this.variationMs += (Math.abs(this.smoothedMs - adjustedMs) - this.variationMs) / 4;
    this.smoothedMs += (adjustedMs - this.smoothedMs) / 8;
  }

  startFrom(rttMs: number): void {
    this.latestMs = this.smoothedMs = this.minMs = rttMs;
    this.variationMs = rttMs / 2;
  }
}

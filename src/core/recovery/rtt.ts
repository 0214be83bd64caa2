export const INITIAL_RTT_MS = 333;
export const TIMER_GRANULARITY_MS = 1;

/**
 * RFC 9002, section 5. An acknowledgment may return by another path, which makes the round trip shorter or longer
 * without saying anything about queues (multipath, section 5.4). So the lowest delay is kept for the way out alone,
 * taking each path's two directions as equal, and the minimum RTT is that plus the way that acknowledgments now take.
 */
export class RttEstimator {
  latestMs = 0;
  smoothedMs = 0;
  variationMs = 0;
  /** The one-way delay without queues. */
  delayMs = 0;
  /** How much longer the latest acknowledgment's way back was than this path's own. */
  detourMs = 0;
  /** When the first sample was taken; until then the figures are a guess. */
  firstSampleMs = Infinity;
  private hasOwnSample = false;

  constructor(guessMs: number) {
    this.startFrom(guessMs);
    this.delayMs = guessMs / 2;
  }

  get measured(): boolean {
    return this.firstSampleMs < Infinity;
  }

  get minMs(): number {
    return 2 * this.delayMs + this.detourMs;
  }

  /** The probe timeout without the peer's acknowledgment delay (RFC 9002, section 6.2.1). */
  get timeoutMs(): number {
    return this.smoothedMs + Math.max(4 * this.variationMs, TIMER_GRANULARITY_MS);
  }

  /** @param returnMs The one-way delay of the path that brought the acknowledgment, if that is another one. */
  update(sampleMs: number, ackDelayMs: number, returnMs: number | undefined, nowMs: number): void {
    // A coarse clock can give 0, which nothing could be divided by.
    const latestMs = Math.max(sampleMs, 0.01);
    this.updateMinimum(latestMs, returnMs);
    if (!this.measured) {
      this.firstSampleMs = nowMs;
      this.startFrom(latestMs);
      return;
    }
    this.latestMs = latestMs;
    const adjustedMs = latestMs >= this.minMs + ackDelayMs ? latestMs - ackDelayMs : latestMs;
    this.variationMs += (Math.abs(this.smoothedMs - adjustedMs) - this.variationMs) / 4;
    this.smoothedMs += (adjustedMs - this.smoothedMs) / 8;
  }

  /** After persistent congestion the route may be another (RFC 9002, section 5.2). */
  resetMinimum(): void {
    this.delayMs = (this.latestMs - this.detourMs) / 2;
  }

  private updateMinimum(latestMs: number, returnMs: number | undefined): void {
    if (returnMs === undefined) {
      this.delayMs = Math.min(this.hasOwnSample ? this.delayMs : Infinity, latestMs / 2);
      this.detourMs = 0;
      this.hasOwnSample = true;
      return;
    }
    if (!this.hasOwnSample) {
      this.delayMs = Math.min(this.measured ? this.delayMs : Infinity, Math.max(latestMs - returnMs, latestMs / 10));
    }
    this.detourMs = Math.min(this.delayMs + returnMs, latestMs) - 2 * this.delayMs;
  }

  private startFrom(rttMs: number): void {
    this.latestMs = this.smoothedMs = rttMs;
    this.variationMs = rttMs / 2;
  }
}

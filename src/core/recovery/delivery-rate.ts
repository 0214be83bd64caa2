import type { Flight } from './sent-packet.js';

/** Measures how fast a path delivers, as the BBR draft's "Delivery Rate Samples" describes. */
export class DeliveryRate {
  deliveredBytes = 0;
  lostBytes = 0;
  private deliveredMs = 0;
  private firstSentMs = 0;
  /** Samples are application-limited until this much has been delivered. */
  private appLimitedUntilBytes = 1;

  get appLimited(): boolean {
    return this.deliveredBytes < this.appLimitedUntilBytes;
  }

  markAppLimited(bytesInFlight: number): void {
    this.appLimitedUntilBytes = this.deliveredBytes + bytesInFlight + 1;
  }

  startFlight(bytesInFlight: number, nowMs: number): Flight {
    if (bytesInFlight === 0) this.firstSentMs = this.deliveredMs = nowMs;
    const { deliveredBytes, deliveredMs, firstSentMs, lostBytes, appLimited } = this;
    return { sentMs: nowMs, deliveredBytes, deliveredMs, firstSentMs, lostBytes, appLimited };
  }

  /** Returns the rate in bytes a millisecond, or 0 if it was taken over too short a time to be trusted. */
  onAcked(ackedBytes: number, newest: Flight, minRttMs: number, nowMs: number): number {
    this.deliveredBytes += ackedBytes;
    this.deliveredMs = nowMs;
    this.firstSentMs = newest.sentMs;
    const intervalMs = Math.max(newest.sentMs - newest.firstSentMs, nowMs - newest.deliveredMs);
    return intervalMs < minRttMs ? 0 : (this.deliveredBytes - newest.deliveredBytes) / intervalMs;
  }
}

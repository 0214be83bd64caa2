import { TIMER_GRANULARITY_MS } from '../recovery/rtt.js';

/** A path starts with leave to send its initial window at once (RFC 9002, section 7.7). */
const INITIAL_BURST_BYTES = 14_720;
/**
 * Timers fire late, and a busy machine stops a process for milliseconds at a time. Credit for a quarter of the RTT,
 * within these bounds, keeps that from lowering the rate.
 */
const MIN_CREDIT_MS = 3;
const MAX_CREDIT_MS = 8;

/** Spreads packets over time: a token bucket that fills at the controller's pacing rate. */
export class Pacer {
  private tokenBytes = INITIAL_BURST_BYTES;
  private filledMs = Infinity;

  /** How much may leave now. With nothing in flight, a burst of the initial window does no harm. */
  allowanceBytes(bytesPerMs: number, packetBytes: number, minRttMs: number, idle: boolean, nowMs: number): number {
    const creditMs = Math.min(Math.max(minRttMs / 4, MIN_CREDIT_MS), MAX_CREDIT_MS);
    const capacityBytes = Math.max(packetBytes + bytesPerMs * creditMs, idle ? INITIAL_BURST_BYTES : 0);
    if (nowMs > this.filledMs && this.tokenBytes < capacityBytes) {
      this.tokenBytes = Math.min(capacityBytes, this.tokenBytes + bytesPerMs * (nowMs - this.filledMs));
    }
    this.filledMs = nowMs;
    return this.tokenBytes;
  }

  /** When a packet that may not leave now can. */
  nextSendMs(bytesPerMs: number, packetBytes: number): number {
    return this.filledMs + Math.max((packetBytes - this.tokenBytes) / bytesPerMs + 0.001, TIMER_GRANULARITY_MS);
  }

  onSent(bytes: number): void {
    this.tokenBytes = Math.max(0, this.tokenBytes - bytes);
  }
}

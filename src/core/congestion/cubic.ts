import type { AckEvent } from './controller.js';
import { HyStart } from './hystart.js';
import { LossBasedController } from './loss-based.js';

const C = 0.4;
const BETA = 0.7;
/** The additive increase that matches Reno's rate for this BETA (RFC 9438, section 4.3). */
const ALPHA = (3 * (1 - BETA)) / (1 + BETA);

/** CUBIC (RFC 9438), with HyStart++ for the first slow start. */
export class Cubic extends LossBasedController {
  private readonly hystart = new HyStart();
  /** W_max, W_est and cwnd_prior. */
  private maxBytes = 0;
  private renoBytes = 0;
  private priorBytes = 0;
  /** Time spent in this epoch of congestion avoidance; undefined before it begins. */
  private elapsedMs: number | undefined;
  private lastGrowthMs = 0;
  private kSeconds = 0;

  override onPersistentCongestion(): void {
    super.onPersistentCongestion();
    this.maxBytes = 0;
    this.elapsedMs = undefined;
  }

  override onSpuriousLoss(): void {
    super.onSpuriousLoss();
    this.elapsedMs = undefined;
  }

  protected override slowStart(ack: AckEvent): void {
    if (this.thresholdBytes < Infinity) {
      super.slowStart(ack);
      return;
    }
    this.windowBytes += this.hystart.onAck(ack);
    if (this.hystart.finished) this.thresholdBytes = this.priorBytes = this.windowBytes;
  }

  protected avoidCongestion({ ackedBytes, nowMs }: AckEvent): void {
    const { windowBytes, rttMs } = this;
    const segmentBytes = this.path.maxDatagramBytes;
    if (this.elapsedMs === undefined) {
      this.maxBytes = Math.max(this.maxBytes, windowBytes);
      this.kSeconds = Math.cbrt((this.maxBytes - windowBytes) / segmentBytes / C);
      this.renoBytes = windowBytes;
      this.elapsedMs = 0;
    } else {
      // Time without a full window does not count (section 5.8).
      this.elapsedMs += Math.min(nowMs - this.lastGrowthMs, rttMs);
    }
    this.lastGrowthMs = nowMs;

    this.renoBytes += ((this.renoBytes >= this.priorBytes ? 1 : ALPHA) * segmentBytes * ackedBytes) / windowBytes;
    if (this.cubicBytes(this.elapsedMs) < this.renoBytes) {
      this.windowBytes = Math.max(windowBytes, this.renoBytes);
    } else {
      const targetBytes = Math.min(Math.max(this.cubicBytes(this.elapsedMs + rttMs), windowBytes), 1.5 * windowBytes);
      this.windowBytes += ((targetBytes - windowBytes) * ackedBytes) / windowBytes;
    }
  }

  protected override reduce(): number {
    const { windowBytes } = this;
    // Fast convergence (section 4.7): a flow that keeps losing ground makes room for a new one.
    this.maxBytes = windowBytes < this.maxBytes ? (windowBytes * (1 + BETA)) / 2 : windowBytes;
    this.priorBytes = windowBytes;
    this.elapsedMs = undefined;
    return BETA * windowBytes;
  }

  private cubicBytes(elapsedMs: number): number {
    return C * (elapsedMs / 1000 - this.kSeconds) ** 3 * this.path.maxDatagramBytes + this.maxBytes;
  }
}

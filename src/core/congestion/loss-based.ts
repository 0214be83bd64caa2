import { TIMER_GRANULARITY_MS } from '../recovery/rtt.js';
import {
  initialWindowBytes,
  type AckEvent,
  type CongestionController,
  type CongestionPath,
  type LossEvent,
} from './controller.js';

/** Slow start and recovery periods as in RFC 9002, section 7.3. Subclasses supply congestion avoidance. */
export abstract class LossBasedController implements CongestionController {
  windowBytes: number;
  protected thresholdBytes = Infinity;
  private recoveryStartMs = -Infinity;
  private beforeRecovery = { windowBytes: 0, thresholdBytes: Infinity };

  constructor(protected readonly path: CongestionPath) {
    this.windowBytes = initialWindowBytes(path.maxDatagramBytes);
  }

  get inSlowStart(): boolean {
    return this.windowBytes < this.thresholdBytes;
  }

  /** Faster than a window each RTT, so that pacing never keeps the window from filling (RFC 9002, section 7.7). */
  get pacingBytesPerMs(): number {
    return ((this.inSlowStart ? 2.5 : 1.25) * this.windowBytes) / this.path.rtt.smoothedMs;
  }

  onAck(ack: AckEvent): void {
    if (ack.sentMs <= this.recoveryStartMs) return;
    // The initial window follows the datagram size (RFC 9002, section 7.2).
    if (this.thresholdBytes === Infinity) {
      this.windowBytes = Math.max(this.windowBytes, initialWindowBytes(this.path.maxDatagramBytes));
    }
    // A window that is not used does not grow (section 7.8). Paced slow start fills only half of it.
    if (this.inSlowStart) {
      if (ack.windowLimited || 2 * ack.bytesInFlightAtSend >= this.windowBytes) this.slowStart(ack);
    } else if (ack.windowLimited || !ack.appLimited) {
      this.avoidCongestion(ack);
    }
  }

  onLoss(loss: LossEvent): void {
    this.onCongestionMark(loss.sentMs, loss.nowMs);
  }

  onCongestionMark(sentMs: number, nowMs: number): void {
    if (sentMs <= this.recoveryStartMs) return;
    this.recoveryStartMs = nowMs;
    this.beforeRecovery = { windowBytes: this.windowBytes, thresholdBytes: this.thresholdBytes };
    this.windowBytes = this.thresholdBytes = Math.max(this.reduce(), this.minWindowBytes);
  }

  onPersistentCongestion(): void {
    this.windowBytes = this.minWindowBytes;
    this.recoveryStartMs = -Infinity;
  }

  onSpuriousLoss(): void {
    this.windowBytes = Math.max(this.windowBytes, this.beforeRecovery.windowBytes);
    this.thresholdBytes = Math.max(this.thresholdBytes, this.beforeRecovery.thresholdBytes);
  }

  protected get minWindowBytes(): number {
    return 2 * this.path.maxDatagramBytes;
  }

  protected get rttMs(): number {
    return Math.max(this.path.rtt.smoothedMs, TIMER_GRANULARITY_MS);
  }

  protected slowStart(ack: AckEvent): void {
    this.windowBytes += ack.ackedBytes;
  }

  protected abstract avoidCongestion(ack: AckEvent): void;

  /** The window after a congestion event. */
  protected reduce(): number {
    return this.windowBytes / 2;
  }
}

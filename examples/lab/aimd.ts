import type { AckEvent, CongestionController, CongestionPath, LossEvent } from 'mpquic';

/** Doubles the window each round trip until the first loss, then adds a packet a round trip and halves at a loss. */
export default class Aimd implements CongestionController {
  windowBytes = 12_000;
  inSlowStart = true;
  private reducedMs = -Infinity;

  constructor(private readonly path: CongestionPath) {}

  get pacingBytesPerMs(): number {
    return ((this.inSlowStart ? 2 : 1.25) * this.windowBytes) / this.path.rtt.smoothedMs;
  }

  onAck({ ackedBytes, windowLimited }: AckEvent): void {
    if (!windowLimited) return;
    this.windowBytes += this.inSlowStart ? ackedBytes : (ackedBytes * this.path.maxDatagramBytes) / this.windowBytes;
  }

  onLoss({ sentMs, nowMs }: LossEvent): void {
    this.onCongestionMark(sentMs, nowMs);
  }

  onCongestionMark(sentMs: number, nowMs: number): void {
    if (sentMs <= this.reducedMs) return;
    this.reducedMs = nowMs;
    this.inSlowStart = false;
    this.windowBytes = Math.max(this.windowBytes / 2, 2 * this.path.maxDatagramBytes);
  }

  onPersistentCongestion(): void {
    this.windowBytes = 2 * this.path.maxDatagramBytes;
  }
}

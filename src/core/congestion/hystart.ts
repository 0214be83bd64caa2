import type { AckEvent } from './controller.js';

const MIN_RTT_THRESH_MS = 4;
const MAX_RTT_THRESH_MS = 16;
const MIN_RTT_DIVISOR = 8;
const N_RTT_SAMPLE = 8;
const CSS_GROWTH_DIVISOR = 4;
const CSS_ROUNDS = 5;

/** HyStart++ (RFC 9406): leaves slow start when the RTT rises, by way of a conservative phase that can be undone. */
export class HyStart {
  private roundStartMs = -Infinity;
  private lastRoundMinRttMs = Infinity;
  private roundMinRttMs = Infinity;
  private samples = 0;
  /** Set during conservative slow start. */
  private baselineRttMs: number | undefined;
  private conservativeRounds = 0;

  get finished(): boolean {
    return this.conservativeRounds >= CSS_ROUNDS;
  }

  /** Returns by how much the window grows. */
  onAck({ sentMs, nowMs, rttMs, ackedBytes }: AckEvent): number {
    if (sentMs >= this.roundStartMs) {
      this.roundStartMs = nowMs;
      this.lastRoundMinRttMs = this.roundMinRttMs;
      this.roundMinRttMs = Infinity;
      this.samples = 0;
      if (this.baselineRttMs !== undefined) this.conservativeRounds++;
    }
    if (rttMs !== undefined) {
      this.roundMinRttMs = Math.min(this.roundMinRttMs, rttMs);
      if (++this.samples >= N_RTT_SAMPLE) this.judgeRound();
    }
    return this.baselineRttMs === undefined ? ackedBytes : ackedBytes / CSS_GROWTH_DIVISOR;
  }

  private judgeRound(): void {
    const { lastRoundMinRttMs: lastMs, roundMinRttMs: currentMs } = this;
    if (this.baselineRttMs === undefined) {
      const thresholdMs = Math.max(MIN_RTT_THRESH_MS, Math.min(lastMs / MIN_RTT_DIVISOR, MAX_RTT_THRESH_MS));
      if (currentMs >= lastMs + thresholdMs) this.baselineRttMs = currentMs;
    } else if (currentMs < this.baselineRttMs) {
      this.baselineRttMs = undefined;
      this.conservativeRounds = 0;
    }
  }
}

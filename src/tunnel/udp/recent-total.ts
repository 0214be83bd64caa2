/** A sum whose terms fade. At a steady rate it is what comes within one span. */
export class RecentTotal {
  private total = 0;
  private lastMs = 0;

  constructor(private readonly spanMs: number) {}

  /** Returns the new sum. */
  add(amount: number, nowMs: number): number {
    this.total = amount + this.total * Math.exp((this.lastMs - nowMs) / this.spanMs);
    this.lastMs = nowMs;
    return this.total;
  }
}

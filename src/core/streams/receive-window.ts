/** The credit that we give the peer, for a stream or the whole connection (RFC 9000, section 4). */
export class ReceiveWindow {
  limit: number;
  /** The highest offset seen, and how much of that the application has taken. */
  receivedBytes = 0;
  consumedBytes = 0;
  private lastRaisedMs = -Infinity;

  constructor(
    public sizeBytes: number,
    private readonly maxSizeBytes: number,
  ) {
    this.limit = sizeBytes;
  }

  /**
   * Raises the limit once a quarter of the window is free, and says whether it did. A quarter that took less than
   * a round trip doubles the window. Measured against the slowest path, it so settles above four times the summed
   * bandwidth-delay product: room for the data that waits for that path, and for a retransmission.
   */
  raise(longestRttMs: number, nowMs: number): boolean {
    if (this.limit - this.consumedBytes > 0.75 * this.sizeBytes) return false;
    if (nowMs - this.lastRaisedMs < longestRttMs) this.growTo(2 * this.sizeBytes);
    this.lastRaisedMs = nowMs;
    this.limit = this.consumedBytes + this.sizeBytes;
    return true;
  }

  /** Takes this size at once, even beyond the maximum, and says whether that raised the limit. */
  widen(sizeBytes: number): boolean {
    if (sizeBytes <= this.sizeBytes) return false;
    this.sizeBytes = sizeBytes;
    this.limit = this.consumedBytes + sizeBytes;
    return true;
  }

  growTo(sizeBytes: number): void {
    this.sizeBytes = Math.max(this.sizeBytes, Math.min(Math.floor(sizeBytes), this.maxSizeBytes));
  }
}

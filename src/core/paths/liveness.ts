import type { Recovery } from '../recovery/recovery.js';

/** How often a path that has nothing in flight is asked whether it works again. */
const RETRY_INTERVAL_MS = 500;
/** No path is asked about its acknowledgments more often than this. */
const MIN_CHECK_INTERVAL_MS = 25;
const SPARSE_BYTES = 1200;

/**
 * Watches whether what we send on a path arrives in good time. A path is suspect when one probe timeout passes
 * without an acknowledgment, or when it lags far behind the others: it then gets no data. Two more make it silent.
 *
 * The probe timer of RFC 9002 cannot serve here, since it starts again with each packet, and so never fires while
 * light traffic flows into a dead link.
 */
export class Liveness {
  state: 'responsive' | 'suspect' | 'silent' = 'responsive';
  unresponsiveSinceMs = Infinity;
  /** A packet older than this shows that the path crawls. Infinity when no other path could do better. */
  lagLimitMs = Infinity;
  pingDue = false;
  /** We have acknowledged data here in packets that elicit nothing, so a cut would go unnoticed. */
  private acksUnchecked = false;
  private lastUncheckedAckMs = 0;

  constructor(
    private readonly recovery: Recovery,
    private readonly arrivals: { readonly lastReceivedMs: number },
  ) {}

  get responsive(): boolean {
    return this.state === 'responsive';
  }

  /** @param watchful Whether there is, or could be, another link to turn to. */
  deadlineMs(watchful: boolean): number {
    const silentMs = this.state === 'suspect' ? this.unresponsiveSinceMs + 2 * this.recovery.ptoMs : Infinity;
    return Math.min(this.responsive ? this.overdueMs() : silentMs, this.pingTimeMs(watchful));
  }

  onTimeout(watchful: boolean, nowMs: number): void {
    if (nowMs >= this.pingTimeMs(watchful)) this.pingDue = true;
    if (this.responsive) {
      if (nowMs >= this.overdueMs()) this.suspect(nowMs);
    } else if (nowMs >= this.unresponsiveSinceMs + 2 * this.recovery.ptoMs) {
      this.state = 'silent';
    }
  }

  suspect(nowMs: number): void {
    if (!this.responsive) return;
    this.state = 'suspect';
    this.unresponsiveSinceMs = nowMs;
  }

  /** News of an old packet that comes by another path tells how the path was, not how it is. */
  onAcked(sentMs: number, onThisPath: boolean, nowMs: number): void {
    if (nowMs - sentMs <= this.lagLimitMs && (onThisPath || sentMs >= this.unresponsiveSinceMs)) this.onProven();
  }

  onProven(): void {
    this.state = 'responsive';
    this.unresponsiveSinceMs = Infinity;
  }

  /** Returns whether this packet of acknowledgments should carry a PING. One does about every round trip. */
  onAckOnlyPacket(acknowledgesData: boolean, nowMs: number): boolean {
    if (!acknowledgesData) return false;
    const { application, rtt } = this.recovery;
    this.acksUnchecked = true;
    this.lastUncheckedAckMs = nowMs;
    const intervalMs = Math.max(rtt.smoothedMs, MIN_CHECK_INTERVAL_MS);
    return application.inFlightCount === 0 && nowMs >= application.lastAckElicitingMs + intervalMs;
  }

  onAckElicitingPacket(): void {
    this.acksUnchecked = this.pingDue = false;
  }

  private pingTimeMs(watchful: boolean): number {
    const { application, ptoMs } = this.recovery;
    const { lastAckElicitingMs, inFlightCount } = application;
    if (this.pingDue) return Infinity;
    if (!this.responsive) {
      // A packet from the peer suggests that the link is back.
      if (this.arrivals.lastReceivedMs > lastAckElicitingMs) return lastAckElicitingMs + ptoMs;
      if (inFlightCount > 0) return Infinity;
      return lastAckElicitingMs + (lastAckElicitingMs < this.unresponsiveSinceMs ? 0 : RETRY_INTERVAL_MS);
    }
    return watchful && this.acksUnchecked && inFlightCount === 0 ? this.lastUncheckedAckMs + ptoMs : Infinity;
  }

  private overdueMs(): number {
    const { application, lastAckMs, ptoMs, rtt, bytesInFlight } = this.recovery;
    // An end that only acknowledges has few RTT samples, and does not see the peer's data build a queue.
    const patienceMs = bytesInFlight < SPARSE_BYTES ? ptoMs + rtt.smoothedMs : ptoMs;
    const sentMs = application.oldestSentMs;
    return Math.min(Math.max(sentMs, lastAckMs) + patienceMs, sentMs + this.lagLimitMs);
  }
}

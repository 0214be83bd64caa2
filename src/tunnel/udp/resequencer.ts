import type { Clock, Timer } from '../../index.js';
import { MAX_REORDER_BYTES, SEQUENCE_WINDOW } from '../limits.js';
import { RecentTotal } from './recent-total.js';

/** A flow is bulk while this many datagrams come within about this time: 200 a second. Calls and games send fewer. */
const BULK_DATAGRAMS = 10;
const BULK_SPAN_MS = 50;
/** A slower flow is treated alike for this long after one of its datagrams was overtaken. */
const REORDERING_MEMORY_MS = 5000;

/** Which of the latest sequence numbers have come. */
class SeenNumbers {
  highest = -1;
  private readonly bits = new Uint8Array(SEQUENCE_WINDOW / 8);

  /** Returns false for a number that has come before, or is too old to tell. */
  add(number: number): boolean {
    const { bits, highest } = this;
    if (number <= highest - SEQUENCE_WINDOW) return false;
    if (number - highest >= SEQUENCE_WINDOW) bits.fill(0);
    else for (let next = highest + 1; next <= number; next++) bits[byteOf(next)] &= ~maskOf(next);
    if (bits[byteOf(number)] & maskOf(number)) return false;
    bits[byteOf(number)] |= maskOf(number);
    this.highest = Math.max(highest, number);
    return true;
  }
}

const byteOf = (number: number): number => (number % SEQUENCE_WINDOW) >> 3;
const maskOf = (number: number): number => 1 << (number % 8);

/**
 * Delivers each numbered datagram once, and a bulk flow in order: a protocol inside would take a datagram that a
 * faster link has overtaken for lost. One that comes after the wait for it is over is still delivered.
 */
export class Resequencer {
  private readonly seen = new SeenNumbers();
  /** The lowest number that is neither delivered nor given up. */
  private next = 0;
  /** In order of arrival, so the first has waited longest. */
  private readonly held = new Map<number, { payload: Buffer; arrivedMs: number }>();
  private heldBytes = 0;
  private timer: Timer | undefined;
  private readonly recent = new RecentTotal(BULK_SPAN_MS);
  private lastOvertakenMs = -Infinity;

  /** @param patienceMs How much later than its successor a datagram may come over the paths as they are now. */
  constructor(
    private readonly clock: Clock,
    private readonly patienceMs: () => number,
    private readonly deliver: (payload: Buffer) => void,
  ) {}

  push(number: number, payload: Buffer): void {
    if (!this.seen.add(number)) return;
    const nowMs = this.clock.nowMs();
    const isBulk = this.recent.add(1, nowMs) > BULK_DATAGRAMS;
    if (number < this.seen.highest) this.lastOvertakenMs = nowMs;
    if (number < this.next) {
      this.deliver(payload);
      return;
    }

    this.releaseBelow(number - SEQUENCE_WINDOW);
    const isFull = this.heldBytes + payload.length > MAX_REORDER_BYTES;
    const needsOrder = isBulk || nowMs - this.lastOvertakenMs < REORDERING_MEMORY_MS;
    if (number > this.next && needsOrder && !isFull) {
      this.held.set(number, { payload, arrivedMs: nowMs });
      this.heldBytes += payload.length;
      if (!this.timer) this.review();
      return;
    }
    this.releaseBelow(number);
    this.deliver(payload);
    this.releaseBelow(number + 1);
  }

  /** Delivers what is waiting. */
  flush(): void {
    this.timer?.cancel();
    this.timer = undefined;
    this.releaseBelow(this.seen.highest + 1);
  }

  /** Gives up on what is missing below this number, and delivers all that is then in order. */
  private releaseBelow(number: number): void {
    const { held } = this;
    for (; held.size > 0; this.next++) {
      const datagram = held.get(this.next);
      if (!datagram && this.next >= number) break;
      if (!datagram) continue;
      held.delete(this.next);
      this.heldBytes -= datagram.payload.length;
      this.deliver(datagram.payload);
    }
    this.next = Math.max(this.next, number);
  }

  private readonly review = (): void => {
    const overdueMs = this.clock.nowMs() - this.patienceMs();
    this.timer = undefined;
    for (const [number, { arrivedMs }] of this.held) {
      if (arrivedMs > overdueMs) {
        this.timer = this.clock.setTimer(Math.max(1, arrivedMs - overdueMs), this.review);
        return;
      }
      this.releaseBelow(number);
    }
  };
}

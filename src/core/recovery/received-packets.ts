import { MAX_ACK_FRAME_RANGES, MAX_RECEIVED_RANGES } from '../limits.js';
import { RangeSet } from '../range-set.js';
import type { AckFrame } from '../wire/frames.js';
import { CE, ECT_0, ECT_1 } from './ecn.js';
import type { SentFrame } from './sent-packet.js';

/** Our ack_delay_exponent, which is the default. */
const ACK_DELAY_UNIT_US = 8;
/** A new path's first packets are each acknowledged at once: its sender's window is growing by them. */
const PROMPT_PACKETS = 32;
/**
 * After a burst of loss, repeating every range in every frame would fill a thin uplink. So a frame with more ranges than
 * this leaves out those that several before it have had, except for a whole frame now and then.
 */
const BRIEF_ACK_RANGES = 8;
const ACKS_PER_GENERATION = 4;
const WHOLE_ACK_INTERVAL_MS = 20;

/** When to acknowledge. The peer can change it with ACK_FREQUENCY. */
export interface AckPolicy {
  ackElicitingThreshold: number;
  maxAckDelayMs: number;
  reorderingThreshold: number;
}

export const IMMEDIATE_ACKS: AckPolicy = { ackElicitingThreshold: 0, maxAckDelayMs: 0, reorderingThreshold: 1 };

/** The receiving half of a packet number space: what has arrived, and when to say so (RFC 9000, section 13.2). */
export class ReceivedPackets {
  largest = -1;
  /** When an ACK must leave at the latest. */
  ackDeadlineMs = Infinity;
  private readonly numbers = new RangeSet();
  private largestReceivedMs = 0;
  private unacknowledged = 0;
  /** Packets below this count as duplicates, since their ranges are forgotten. */
  private floor = 0;
  /** The peer knows about everything below this (RFC 9000, section 13.2.4). */
  private reportFrom = 0;
  private latePackets = 0;
  /** What has come below these was in all frames of the last generation, and of the present one. */
  private repeatedBelow = 0;
  private saidBelow = 0;
  private acksBuilt = 0;
  private wholeAckDueMs = 0;
  private largestReported = -1;
  private readonly ecn = { ect0: 0, ect1: 0, ce: 0 };

  constructor(private readonly policy: AckPolicy) {}

  isDuplicate(packetNumber: number): boolean {
    if (packetNumber > this.largest) return false;
    return packetNumber < this.floor || this.numbers.covers(packetNumber, packetNumber + 1);
  }

  /** Several packets in a row can be recorded at once, unless they are late. */
  onPacket(packetNumber: number, ackEliciting: boolean, ecn: number, nowMs: number, count = 1): void {
    const { numbers, policy } = this;
    const late = packetNumber < this.largest;
    const last = packetNumber + count - 1;
    numbers.add(packetNumber, last + 1);
    if (numbers.count > MAX_RECEIVED_RANGES) {
      this.floor = numbers.end(0);
      numbers.remove(0, this.floor);
    }
    if (late) {
      this.latePackets++;
      this.reportFrom = Math.min(this.reportFrom, packetNumber);
      this.repeatedBelow = Math.min(this.repeatedBelow, packetNumber);
      this.saidBelow = Math.min(this.saidBelow, packetNumber);
    } else {
      this.largest = last;
      this.largestReceivedMs = nowMs;
    }
    if (ecn === ECT_0) this.ecn.ect0 += count;
    else if (ecn === ECT_1) this.ecn.ect1 += count;
    else if (ecn === CE) this.ecn.ce += count;
    if (!ackEliciting) return;

    this.unacknowledged += count;
    const urgent =
      this.unacknowledged > policy.ackElicitingThreshold ||
      packetNumber < PROMPT_PACKETS ||
      ecn === CE ||
      (policy.reorderingThreshold > 0 && this.revealsReordering(last, late));
    this.ackDeadlineMs = Math.min(this.ackDeadlineMs, urgent ? nowMs : nowMs + policy.maxAckDelayMs);
  }

  /** An ACK has been arranged for all that has arrived so far. */
  onAckArranged(): void {
    this.unacknowledged = 0;
    this.ackDeadlineMs = Infinity;
    this.largestReported = this.largest;
  }

  /** The last frames are probably lost, so another is due at once, with everything. */
  repeatAck(): void {
    if (this.largest >= 0) this.ackDeadlineMs = this.wholeAckDueMs = 0;
  }

  /** An ACK frame that surely fits in `roomBytes`, if one with a single range does. */
  buildAck(pathId: number, roomBytes: number, nowMs: number): AckFrame {
    const { numbers, ecn } = this;
    const ranges: number[] = [];
    const maxRanges = Math.min(MAX_ACK_FRAME_RANGES, (roomBytes - 56) / (this.largest < 2 ** 30 ? 8 : 16));
    const briefFrom = this.takeBriefStart(nowMs);
    let index = numbers.count - 1;
    do ranges.push(numbers.end(index) - 1, numbers.start(index));
    while (
      --index >= 0 &&
      ranges.length / 2 < maxRanges &&
      numbers.end(index) > Math.max(this.reportFrom, ranges.length / 2 < BRIEF_ACK_RANGES ? 0 : briefFrom)
    );
    const delay = Math.floor(((nowMs - this.largestReceivedMs) * 1000) / ACK_DELAY_UNIT_US);
    return { type: 'ack', pathId, delay, ranges, ecn: ecn.ect0 + ecn.ect1 + ecn.ce > 0 ? { ...ecn } : undefined };
  }

  /** Goes with an ACK frame: once that is acknowledged, later frames leave out what it said. */
  trackAck(): SentFrame {
    return new SentAck(this, this.largest, this.latePackets);
  }

  onAckAcknowledged(largest: number, latePackets: number): void {
    if (latePackets === this.latePackets) this.reportFrom = Math.max(this.reportFrom, largest);
  }

  /** The packet number below which the next frame may leave ranges out. */
  private takeBriefStart(nowMs: number): number {
    if (++this.acksBuilt % ACKS_PER_GENERATION === 0) {
      this.repeatedBelow = this.saidBelow;
      this.saidBelow = this.largest;
    }
    if (nowMs < this.wholeAckDueMs) return this.repeatedBelow;
    this.wholeAckDueMs = nowMs + WHOLE_ACK_INTERVAL_MS;
    return 0;
  }

  /** Whether this packet lets the sender declare a loss, or take one back (ACK frequency, section 6.2). */
  private revealsReordering(packetNumber: number, late: boolean): boolean {
    const threshold = this.policy.reorderingThreshold;
    if (late) return threshold === 1 || packetNumber <= this.largestReported - threshold;
    const unreportedFrom = Math.max(0, this.largestReported - threshold + 1);
    const lostBelow = packetNumber - threshold + 1;
    return unreportedFrom < lostBelow && !this.numbers.covers(unreportedFrom, lostBelow);
  }
}

class SentAck implements SentFrame {
  constructor(
    private readonly received: ReceivedPackets,
    private readonly largest: number,
    private readonly latePackets: number,
  ) {}

  onAcked(): void {
    this.received.onAckAcknowledged(this.largest, this.latePackets);
  }

  onLost(): void {
    // The next ACK frame says all that this one did.
  }
}

import { TransportError } from '../errors.js';
import { MAX_REMEMBERED_LOSSES, MAX_SETTLED_PACKETS } from '../limits.js';
import type { SentPacket } from './sent-packet.js';

/** The sending half of a packet number space: the packets whose fate is still open. */
export class SentPackets {
  nextPacketNumber = 0;
  largestAcked = -1;
  inFlightCount = 0;
  lastAckElicitingMs = 0;
  /** When the oldest packet below the largest acknowledged will count as lost. */
  lossTimeMs = Infinity;
  /** Ack-eliciting packets that must leave even if the congestion window is full. */
  probesDue = 0;
  /** Every packet from the oldest in flight on, by packet number. The first `head` places are spent. */
  private packets: (SentPacket | undefined)[] = [];
  private head = 0;
  private recentlyLost: SentPacket[] = [];
  private skippedPacketNumber = -1;

  /** No packet before this one is in flight. */
  get firstPacketNumber(): number {
    return this.nextPacketNumber - (this.packets.length - this.head);
  }

  /** Whether the peer makes us keep too many records by leaving an old packet unacknowledged. */
  get overgrown(): boolean {
    return this.packets.length - this.head > MAX_SETTLED_PACKETS + 2 * this.inFlightCount;
  }

  /** When the oldest packet in flight left, or Infinity. An MTU probe may well never arrive, and does not count. */
  get oldestSentMs(): number {
    for (let index = this.head; index < this.packets.length; index++) {
      const packet = this.packets[index];
      if (packet?.inFlight && !packet.mtuProbe) return packet.flight.sentMs;
    }
    return Infinity;
  }

  get(packetNumber: number): SentPacket | undefined {
    const index = packetNumber - this.firstPacketNumber;
    return index < 0 ? undefined : this.packets[this.head + index];
  }

  add(packet: SentPacket): void {
    this.nextPacketNumber++;
    if (packet.inFlight) {
      this.inFlightCount++;
      this.lastAckElicitingMs = packet.flight.sentMs;
    }
    if (this.inFlightCount > 0) this.packets.push(packet);
  }

  /** Leaves a number out. Only a peer that acknowledges what it has not seen names it (RFC 9000, section 21.4). */
  skipPacketNumber(): void {
    this.skippedPacketNumber = this.nextPacketNumber++;
    if (this.inFlightCount > 0) this.packets.push(undefined);
  }

  /** Calls `visit` with each packet in flight, oldest first, until it returns false. */
  forEachInFlight(visit: (packet: SentPacket) => unknown): void {
    for (let number = this.firstPacketNumber; number < this.nextPacketNumber; number++) {
      const packet = this.get(number);
      if (packet?.inFlight && visit(packet) === false) return;
    }
  }

  /** Takes the packets that these ranges acknowledge out of flight, and returns them in ascending order. */
  takeAcked(ranges: readonly number[]): SentPacket[] {
    const acked: SentPacket[] = [];
    if (ranges[0] >= this.nextPacketNumber || includes(ranges, this.skippedPacketNumber)) {
      throw new TransportError('PROTOCOL_VIOLATION', 'a packet that was never sent is acknowledged');
    }
    const first = this.firstPacketNumber;
    for (let at = ranges.length - 2; at >= 0; at -= 2) {
      for (let number = Math.max(ranges[at + 1], first); number <= ranges[at]; number++) {
        const packet = this.packets[this.head + number - first];
        if (!packet?.inFlight) continue;
        this.settle(packet);
        packet.acked = true;
        acked.push(packet);
      }
    }
    return acked;
  }

  /** The packets that were declared lost although these ranges now acknowledge them. */
  takeSpuriouslyLost(ranges: readonly number[], forgetBeforeMs: number): readonly SentPacket[] {
    const lost = this.recentlyLost;
    if (lost.length === 0) return lost;
    const arrived: SentPacket[] = [];
    this.recentlyLost = [];
    for (const packet of lost) {
      if (includes(ranges, packet.packetNumber)) arrived.push(packet);
      else if (packet.flight.sentMs >= forgetBeforeMs) this.recentlyLost.push(packet);
    }
    return arrived;
  }

  onLost(packet: SentPacket): void {
    this.settle(packet);
    if (this.recentlyLost.push(packet) > MAX_REMEMBERED_LOSSES) this.recentlyLost.shift();
  }

  forgetLosses(): void {
    this.recentlyLost = [];
  }

  settle(packet: SentPacket): void {
    packet.inFlight = false;
    this.inFlightCount--;
  }

  /** Drops the records before the oldest packet in flight. Called after settling any. */
  trim(): void {
    const { packets } = this;
    while (this.head < packets.length && !packets[this.head]?.inFlight) packets[this.head++] = undefined;
    if (2 * this.head >= packets.length) {
      this.packets = packets.slice(this.head);
      this.head = 0;
    }
  }
}

function includes(ranges: readonly number[], packetNumber: number): boolean {
  let at = 0;
  while (at < ranges.length && ranges[at + 1] > packetNumber) at += 2;
  return at < ranges.length && packetNumber <= ranges[at];
}

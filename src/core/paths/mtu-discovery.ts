import type { SentPacket } from '../recovery/sent-packet.js';
import { MIN_DATAGRAM_BYTES } from '../wire/header.js';

const MAX_PROBES = 3;
/** The search ends when it is this close. */
const PRECISION_BYTES = 8;
const RAISE_INTERVAL_MS = 600_000;
/** Large packets lost in a row before the path is suspected of dropping them all. */
const BLACK_HOLE_LOSSES = 4;

/** Finds the largest datagram that a path carries (RFC 9000, section 14.3; RFC 8899). */
export class MtuDiscovery {
  bytes = MIN_DATAGRAM_BYTES;
  private ceilingBytes = MIN_DATAGRAM_BYTES;
  /** The size under test, and the largest that has not failed. */
  private candidateBytes = MIN_DATAGRAM_BYTES;
  private upperBytes = MIN_DATAGRAM_BYTES;
  private probeInFlight = false;
  private probesLost = 0;
  private raiseAtMs = Infinity;
  private newestLargeAcked = -1;
  private largeLost = 0;

  /** Most paths carry the ceiling, so it is tried first. */
  start(ceilingBytes: number): void {
    this.bytes = MIN_DATAGRAM_BYTES;
    this.ceilingBytes = ceilingBytes;
    this.searchFrom(ceilingBytes);
  }

  /** The size of the probe to send now, or 0. */
  probeBytes(nowMs: number): number {
    if (nowMs >= this.raiseAtMs) this.searchFrom(this.ceilingBytes);
    return this.probeInFlight || this.candidateBytes <= this.bytes ? 0 : this.candidateBytes;
  }

  onProbeSent(): void {
    this.probeInFlight = true;
  }

  onProbeAbandoned(): void {
    this.probeInFlight = false;
  }

  onAcked(packet: SentPacket): void {
    if (packet.bytes <= MIN_DATAGRAM_BYTES) return;
    this.newestLargeAcked = Math.max(this.newestLargeAcked, packet.packetNumber);
    this.largeLost = 0;
    if (!packet.mtuProbe) return;
    this.probeInFlight = false;
    this.bytes = Math.max(this.bytes, Math.min(packet.bytes, this.ceilingBytes));
    this.bisect();
  }

  onLost(packet: SentPacket, nowMs: number): void {
    if (packet.mtuProbe) {
      this.probeInFlight = false;
      if (++this.probesLost < MAX_PROBES) return;
      this.upperBytes = this.candidateBytes - 1;
      this.raiseAtMs = nowMs + RAISE_INTERVAL_MS;
      this.bisect();
    } else if (packet.bytes > MIN_DATAGRAM_BYTES && packet.packetNumber > this.newestLargeAcked) {
      if (this.bytes === MIN_DATAGRAM_BYTES || packet.bytes > this.bytes || ++this.largeLost < BLACK_HOLE_LOSSES)
        return;
      // If it was only an outage, the first probe brings the old size back.
      const suspectBytes = this.bytes;
      this.bytes = MIN_DATAGRAM_BYTES;
      this.searchFrom(suspectBytes);
    }
  }

  private searchFrom(bytes: number): void {
    this.candidateBytes = this.upperBytes = bytes;
    this.probesLost = this.largeLost = 0;
    this.raiseAtMs = Infinity;
  }

  private bisect(): void {
    const { bytes, upperBytes } = this;
    this.probesLost = 0;
    this.candidateBytes = upperBytes - bytes < PRECISION_BYTES ? bytes : Math.ceil((bytes + upperBytes) / 2);
  }
}

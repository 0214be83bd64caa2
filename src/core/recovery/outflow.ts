import { EcnValidator } from './ecn.js';
import { SentPackets } from './sent-packets.js';

/** The sending half of a 1-RTT packet number space. The peer's acknowledgments, and the nonce, name it by its ID. */
export class Outflow extends SentPackets {
  readonly ecn = new EcnValidator();
  /** The packet number to leave out next. */
  skipAtPacketNumber = 0;
  /** The key epoch of its latest packet, and its first packet in that epoch. */
  keyEpoch = 0;
  keyEpochStart = 0;

  constructor(readonly id: number) {
    super();
  }

  /** Whether the peer has acknowledged a packet under these keys. */
  hasConfirmed(keyEpoch: number): boolean {
    return this.keyEpoch === keyEpoch && this.largestAcked >= this.keyEpochStart;
  }
}

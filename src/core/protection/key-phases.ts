import { TransportError } from '../errors.js';
import type { AeadName } from './cipher.js';
import type { PacketKeys } from './packet-keys.js';

/** Packets that one key may protect, and forgeries that a connection may see (RFC 9001, section 6.6). */
export const AEAD_LIMITS: Record<AeadName, { confidentiality: number; integrity: number }> = {
  'aes-128-gcm': { confidentiality: 2 ** 23, integrity: 2 ** 52 },
  'aes-256-gcm': { confidentiality: 2 ** 23, integrity: 2 ** 52 },
  'chacha20-poly1305': { confidentiality: 2 ** 62, integrity: 2 ** 36 },
};

/** Where the newest key phase began on one path. Packet numbers of different paths cannot be compared. */
export class KeyPhaseStart {
  epoch = 0;
  /** The lowest packet number of that phase, and the largest of any phase. */
  packetNumber = 0;
  largestOpened = -1;
}

/**
 * The 1-RTT keys as they are updated (RFC 9001, section 6; multipath, section 2.5). An epoch counts the updates so
 * far; its lowest bit is the Key Phase bit.
 */
export class KeyPhases {
  write: PacketKeys | undefined;
  read: PacketKeys | undefined;
  writeEpoch = 0;
  private readEpoch = 0;
  private nextRead: PacketKeys | undefined;
  private previousRead: PacketKeys | undefined;
  private discardPreviousMs = Infinity;
  private packetsSealed = 0;
  private writeEpochStartMs = -Infinity;
  /** Infinity until the peer acknowledges a packet of this epoch. */
  private updateAllowedMs = Infinity;
  private updateWanted = false;

  /** @param settleMs How long packets of the last phase may still be under way: three times the longest PTO. */
  constructor(private readonly settleMs: () => number) {}

  /** The keys for a packet with this Key Phase bit, which are either the current, the previous or the next ones. */
  readKeys(current: PacketKeys, phase: number, packetNumber: number, start: KeyPhaseStart, nowMs: number): PacketKeys {
    if (phase === (this.readEpoch & 1)) return current;
    if (nowMs >= this.discardPreviousMs) this.previousRead = undefined;
    const beforeThisPhase = start.epoch < this.readEpoch || packetNumber < start.packetNumber;
    if (this.previousRead && beforeThisPhase) return this.previousRead;
    return (this.nextRead ??= current.next());
  }

  /** `count` packets in a row, from this number on, have proved authentic. */
  onOpened(keys: PacketKeys, packetNumber: number, count: number, start: KeyPhaseStart, nowMs: number): void {
    if (keys === this.nextRead) {
      // The peer cannot have had the acknowledgment that it must wait for (RFC 9001, section 6.2).
      if (this.readEpoch > 0 && this.readEpoch === this.writeEpoch && this.packetsSealed === 0) {
        throw new TransportError('KEY_UPDATE_ERROR', 'the keys are updated twice in a row');
      }
      this.previousRead = this.read;
      this.read = keys;
      this.nextRead = undefined;
      this.discardPreviousMs = nowMs + this.settleMs();
      if (++this.readEpoch > this.writeEpoch) this.advanceWriteKeys(nowMs);
    }
    if (keys === this.read) {
      const isFirst = start.epoch < this.readEpoch;
      // RFC 9001, section 6.4.
      if (isFirst && packetNumber < start.largestOpened) {
        throw new TransportError('KEY_UPDATE_ERROR', 'older keys protect a later packet');
      }
      start.epoch = this.readEpoch;
      if (isFirst || packetNumber < start.packetNumber) start.packetNumber = packetNumber;
    }
    start.largestOpened = Math.max(start.largestOpened, packetNumber + count - 1);
  }

  onAcknowledged(sentMs: number, nowMs: number): void {
    if (this.updateAllowedMs < Infinity || sentMs <= this.writeEpochStartMs) return;
    this.updateAllowedMs = this.writeEpoch === 0 ? nowMs : nowMs + this.settleMs();
  }

  /** Asks for an update at the first moment that the protocol allows. */
  requestUpdate(): void {
    this.updateWanted = true;
  }

  /** Called between bursts. Updates the keys when asked to, or when three quarters of their use is spent. */
  updateIfDue(allowed: boolean, nowMs: number): void {
    if (!this.write) return;
    // Made ahead, so that the time a packet takes does not betray its Key Phase bit (RFC 9001, section 6.3).
    this.nextRead ??= this.read?.next();
    if (nowMs >= this.discardPreviousMs) this.previousRead = undefined;
    const limit = AEAD_LIMITS[this.write.suite.aead].confidentiality;
    if (!this.updateWanted && this.packetsSealed < 0.75 * limit) return;
    if (allowed && nowMs >= this.updateAllowedMs && this.readEpoch === this.writeEpoch) {
      this.advanceWriteKeys(nowMs);
    } else if (this.packetsSealed > 0.99 * limit) {
      // The last hundredth is left for CONNECTION_CLOSE.
      throw new TransportError('AEAD_LIMIT_REACHED', 'the keys are used up and cannot be updated');
    }
  }

  onSealed(packets: number): void {
    this.packetsSealed += packets;
  }

  private advanceWriteKeys(nowMs: number): void {
    this.write = this.write?.next();
    this.writeEpoch++;
    this.writeEpochStartMs = nowMs;
    this.packetsSealed = 0;
    this.updateAllowedMs = Infinity;
    this.updateWanted = false;
  }
}

import { TransportError } from '../errors.js';
import { MAX_PENDING_CONTROL_FRAMES } from '../limits.js';
import type { SentFrame } from '../recovery/sent-packet.js';
import type { Frame } from '../wire/frames.js';
import type { PacketBuilder } from './packet-builder.js';

/** What a frame speaks about. A newer frame on the same subject replaces an older one (RFC 9000, section 13.3). */
function subjectOf(frame: Frame): string {
  if ('streamId' in frame) return `${frame.type} ${frame.streamId}`;
  if ('addressId' in frame) return `address ${frame.addressId}`;
  if ('unidirectional' in frame) return `${frame.type} ${String(frame.unidirectional)}`;
  if (frame.type === 'new_connection_id' || frame.type === 'retire_connection_id') {
    return `${frame.type} ${frame.pathId} ${frame.sequence}`;
  }
  return 'pathId' in frame ? `${frame.type} ${frame.pathId}` : frame.type;
}

/** Delivers the latest frame on each subject reliably, on whichever path. */
export class ControlFrames {
  private readonly unacked = new Map<string, Frame>();
  private readonly unsent = new Set<string>();

  get wantsToSend(): boolean {
    return this.unsent.size > 0;
  }

  send(frame: Frame): void {
    const subject = subjectOf(frame);
    this.unacked.set(subject, frame);
    this.unsent.add(subject);
  }

  /** A peer's frames can cause ours, which it might never acknowledge. Honest use costs three for each stream. */
  checkBacklog(mostStreams: number): void {
    if (this.unacked.size > MAX_PENDING_CONTROL_FRAMES + 3 * mostStreams) {
      throw new TransportError('PROTOCOL_VIOLATION', 'too many control frames are left unacknowledged');
    }
  }

  /** Whether the frame has yet to be acknowledged. */
  isPending(frame: Frame): boolean {
    return this.unacked.get(subjectOf(frame)) === frame;
  }

  hasPending(matches: (frame: Frame) => boolean): boolean {
    for (const frame of this.unacked.values()) if (matches(frame)) return true;
    return false;
  }

  cancel(matches: (frame: Frame) => boolean): void {
    for (const [subject, frame] of this.unacked) if (matches(frame)) this.forget(subject);
  }

  write(packet: PacketBuilder): void {
    for (const subject of this.unsent) {
      const frame = this.unacked.get(subject);
      if (frame && !packet.add(frame, this.track(subject, frame))) return;
      this.unsent.delete(subject);
    }
  }

  /** Adds pending frames to a packet whose fate is not followed. They are still sent in the usual way. */
  writeCopies(packet: PacketBuilder, matches: (frame: Frame) => boolean): void {
    for (const frame of this.unacked.values()) if (matches(frame)) packet.add(frame);
  }

  private track(subject: string, frame: Frame): SentFrame {
    return {
      onAcked: () => {
        if (this.unacked.get(subject) === frame) this.forget(subject);
      },
      onLost: () => {
        if (this.unacked.get(subject) === frame) this.unsent.add(subject);
      },
    };
  }

  private forget(subject: string): void {
    this.unacked.delete(subject);
    this.unsent.delete(subject);
  }
}

import { QuicError, TransportError } from '../errors.js';
import { MAX_QUEUED_DATAGRAMS } from '../limits.js';
import type { Path } from '../paths/path.js';
import { AEAD_TAG_BYTES } from '../protection/cipher.js';
import type { FrameOf } from '../wire/frames.js';
import { MIN_DATAGRAM_BYTES } from '../wire/header.js';
import type { ConnectionContext } from './context.js';
import type { PacketBuilder } from './packet-builder.js';

/** The frame's type and length. */
const FRAME_OVERHEAD_BYTES = 3;
/** A short header's first byte and longest packet number, and the tag. */
const PACKET_OVERHEAD_BYTES = 1 + 4 + AEAD_TAG_BYTES;

function capacityBytes(path: Path, datagramBytes = path.maxDatagramBytes): number {
  const idBytes = path.route.destinationId?.connectionId.length ?? 20;
  return datagramBytes - idBytes - PACKET_OVERHEAD_BYTES - FRAME_OVERHEAD_BYTES;
}

/** Unreliable datagrams (RFC 9221). */
export class Datagrams {
  queuedBytes = 0;
  private readonly queue: { frame: FrameOf<'datagram'>; redundant: boolean }[] = [];

  constructor(private readonly context: ConnectionContext) {}

  get wantsToSend(): boolean {
    return this.queue.length > 0;
  }

  /** The largest datagram that the peer takes and some path carries. */
  maxBytes(paths: readonly Path[]): number {
    const pathBytes = Math.max(
      ...paths.map((path) => capacityBytes(path, path.opened ? undefined : MIN_DATAGRAM_BYTES)),
    );
    return Math.max(0, Math.min(pathBytes, this.context.peerParameters.maxDatagramFrameSize - FRAME_OVERHEAD_BYTES));
  }

  /** Takes the data over. Returns false, and drops it, if the queue is full. */
  send(data: Buffer, redundant: boolean, paths: readonly Path[]): boolean {
    const maxBytes = this.maxBytes(paths);
    if (maxBytes === 0) throw new QuicError('ERR_QUIC_DATAGRAM_UNSUPPORTED', 'the peer takes no datagrams');
    if (data.length > maxBytes) {
      throw new QuicError(
        'ERR_QUIC_DATAGRAM_SIZE',
        `a datagram of ${data.length} bytes is above the limit of ${maxBytes}`,
      );
    }
    if (this.queue.length >= MAX_QUEUED_DATAGRAMS) return false;
    this.queue.push({ frame: { type: 'datagram', data }, redundant });
    this.queuedBytes += data.length;
    return true;
  }

  /** The paths on which the next datagram fits. Datagrams that no longer fit on any are dropped. */
  pathsForNext(usable: readonly Path[]): Path[] {
    while (this.queue.length > 0) {
      const { length } = this.queue[0].frame.data;
      const fitting = usable.filter((path) => length <= capacityBytes(path));
      if (fitting.length > 0) return fitting;
      this.shift();
    }
    return [];
  }

  /** Writes as many as fit. A redundant one is queued for the other paths too. */
  write(packet: PacketBuilder, usable: readonly Path[], allRedundant: boolean, nowMs: number): void {
    while (this.queue.length > 0) {
      const { frame, redundant } = this.queue[0];
      if (!packet.add(frame)) return;
      this.shift();
      if (!redundant && !allRedundant) continue;
      for (const path of usable) if (path !== packet.path) path.copies.push({ frame, sentMs: nowMs });
    }
  }

  onFrame({ data }: FrameOf<'datagram'>): void {
    if (!this.context.config.datagrams)
      throw new TransportError('PROTOCOL_VIOLATION', 'DATAGRAM frames were not allowed');
    this.context.events.push({ type: 'datagram', data });
  }

  private shift(): void {
    this.queuedBytes -= this.queue.shift()?.frame.data.length ?? 0;
  }
}

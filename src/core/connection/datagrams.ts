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

export interface DatagramOptions {
  /** Sends it on every path. The receiver gets each copy that arrives. */
  redundant?: boolean;
  /** Each number has a queue of its own, and the queues take turns. The default is 0. */
  flow?: number;
  /** Drops it if it cannot leave within this time. */
  maxWaitMs?: number;
}

interface Queued {
  readonly frame: FrameOf<'datagram'>;
  readonly redundant: boolean;
  readonly expiryMs: number;
}

/** Unreliable datagrams (RFC 9221). */
export class Datagrams {
  queuedBytes = 0;
  private queuedCount = 0;
  /** The flows that have something waiting, in the order of their turns. */
  private readonly flows = new Map<number, Queued[]>();

  constructor(private readonly context: ConnectionContext) {}

  get wantsToSend(): boolean {
    return this.queuedCount > 0;
  }

  /** The largest datagram that the peer takes and some path carries. */
  maxBytes(paths: readonly Path[]): number {
    const pathBytes = Math.max(
      ...paths.map((path) => capacityBytes(path, path.opened ? undefined : MIN_DATAGRAM_BYTES)),
    );
    return Math.max(0, Math.min(pathBytes, this.context.peerParameters.maxDatagramFrameSize - FRAME_OVERHEAD_BYTES));
  }

  /** Takes the data over. Returns false, and drops it, if the queue is full. */
  send(data: Buffer, options: DatagramOptions, paths: readonly Path[], nowMs: number): boolean {
    const maxBytes = this.maxBytes(paths);
    if (maxBytes === 0) throw new QuicError('ERR_QUIC_DATAGRAM_UNSUPPORTED', 'the peer takes no datagrams');
    if (data.length > maxBytes) {
      throw new QuicError(
        'ERR_QUIC_DATAGRAM_SIZE',
        `a datagram of ${data.length} bytes is above the limit of ${maxBytes}`,
      );
    }
    const { redundant = false, flow = 0, maxWaitMs = Infinity } = options;
    const queue = this.flows.get(flow);
    // A flood in one flow must not shut the others out.
    if (queue && this.queuedCount >= MAX_QUEUED_DATAGRAMS) return false;
    const datagram: Queued = { frame: { type: 'datagram', data }, redundant, expiryMs: nowMs + maxWaitMs };
    if (queue) queue.push(datagram);
    else this.flows.set(flow, [datagram]);
    this.queuedCount++;
    this.queuedBytes += data.length;
    return true;
  }

  /** The paths on which the next datagram fits. Datagrams that are overdue, or no longer fit on any, are dropped. */
  pathsForNext(usable: readonly Path[], nowMs: number): Path[] {
    for (const [flow, queue] of this.flows) {
      while (queue.length > 0) {
        const [{ frame, expiryMs }] = queue;
        const fitting = nowMs > expiryMs ? [] : usable.filter((path) => frame.data.length <= capacityBytes(path));
        if (fitting.length > 0) return fitting;
        this.shift(queue);
      }
      this.flows.delete(flow);
    }
    return [];
  }

  /** Writes as many as fit, one of each flow in turn. A redundant one is queued for the other paths too. */
  write(packet: PacketBuilder, usable: readonly Path[], allRedundant: boolean, nowMs: number): void {
    // A flow that is set again goes to the end of the Map, where this loop meets it once more.
    for (const [flow, queue] of this.flows) {
      const [{ frame, redundant, expiryMs }] = queue;
      if (nowMs > expiryMs || !packet.add(frame)) return;
      this.shift(queue);
      this.flows.delete(flow);
      if (queue.length > 0) this.flows.set(flow, queue);
      if (!redundant && !allRedundant) continue;
      for (const path of usable) if (path !== packet.path) path.copies.push({ frame, sentMs: nowMs });
    }
  }

  onFrame({ data }: FrameOf<'datagram'>): void {
    if (!this.context.config.datagrams)
      throw new TransportError('PROTOCOL_VIOLATION', 'DATAGRAM frames were not allowed');
    this.context.events.push({ type: 'datagram', data });
  }

  private shift(queue: Queued[]): void {
    this.queuedCount--;
    this.queuedBytes -= queue.shift()?.frame.data.length ?? 0;
  }
}

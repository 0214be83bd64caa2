import type { ControlFrames } from '../connection/control-frames.js';
import type { PacketBuilder } from '../connection/packet-builder.js';

import type { StreamScheduler } from './stream-scheduler.js';
import type { StreamRange, StreamSender } from './stream-sender.js';

/** A stream may always hold this much, however full the connection is. */
const MIN_STREAM_BUFFER_BYTES = 32 * 1024;
const MIN_UNSENT_TARGET_BYTES = 512 * 1024;

/** The sending parts of a connection's streams together: their order, their shared credit and their memory. */
export class Outbound {
  /** The peer's MAX_DATA, and how much of it is used. */
  limit = 0;
  sentBytes = 0;
  /** Written and not yet acknowledged. */
  heldBytes = 0;
  /** Streams with data that flow control holds back. */
  private readonly blocked = new Set<StreamSender>();
  private readonly waitingWriters = new Set<StreamSender>();
  private blockedAtLimit = -1;

  constructor(
    private readonly order: StreamScheduler,
    readonly control: ControlFrames,
    readonly onChange: (streamId: number) => void,
    /** How much the scheduler needs to see ahead. */
    private readonly lookaheadBytes: () => number,
    private readonly maxHeldBytes: number,
  ) {}

  get creditBytes(): number {
    return this.limit - this.sentBytes;
  }

  get isBlocked(): boolean {
    return this.blocked.size > 0;
  }

  /** The stream in this place among those that can send. */
  peek(place: number): StreamSender | undefined {
    for (;;) {
      const sender = this.order.peek(place) as StreamSender | undefined;
      // Another stream may have used up the connection's credit since this one was queued.
      if (!sender || sender.canSend) return sender;
      this.update(sender);
    }
  }

  write(sender: StreamSender, packet: PacketBuilder): StreamRange | undefined {
    const range = sender.writeNext(packet);
    if (!range) return undefined;
    this.order.onSent?.(sender, range.end - range.start);
    if (!sender.canSend) this.update(sender);
    return range;
  }

  /** While one stream alone has data, nothing is left to decide for each packet. Returns how many it has filled. */
  writeRun(packet: PacketBuilder, packetBytes: number, maxPackets: number): number {
    const sender = this.peek(0);
    if (!sender || sender.redundant || sender.preferredPathId !== undefined || this.order.peek(1)) return 0;
    const sentBefore = this.sentBytes;
    const count = sender.writeRun(packet, packetBytes, maxPackets);
    if (count > 0) this.order.onSent?.(sender, this.sentBytes - sentBefore);
    return count;
  }

  /** Files a stream under ready, blocked or idle. Called whenever that may have changed. */
  update(sender: StreamSender): void {
    const ready = sender.canSend;
    if (ready !== sender.queued) {
      sender.queued = ready;
      if (ready) this.order.add(sender);
      else this.order.remove(sender);
    }
    if (ready || sender.buffer.unsentBytes === 0) {
      this.blocked.delete(sender);
      return;
    }
    this.blocked.add(sender);
    sender.reportIfBlocked();
    if (this.creditBytes === 0 && this.blockedAtLimit < this.limit) {
      this.blockedAtLimit = this.limit;
      this.control.send({ type: 'data_blocked', limit: this.limit });
    }
  }

  setPriority(sender: StreamSender, urgency: number, weight: number, incremental: boolean): void {
    if (sender.queued) this.order.remove(sender);
    sender.urgency = urgency;
    sender.weight = weight;
    sender.incremental = incremental;
    if (sender.queued) this.order.add(sender);
  }

  onMaxData(limit: number): void {
    if (limit <= this.limit) return;
    this.limit = limit;
    for (const sender of this.blocked) this.update(sender);
  }

  /** Whether the application should write more now. If not, the stream is reported as changed once it should. */
  admits(sender: StreamSender): boolean {
    sender.writerWaiting = !this.hasRoom(sender, this.unsentTargetBytes());
    if (sender.writerWaiting) this.waitingWriters.add(sender);
    else this.waitingWriters.delete(sender);
    return !sender.writerWaiting;
  }

  /** Called after sending, and after acknowledgments. */
  wakeWriters(): void {
    if (this.waitingWriters.size === 0) return;
    const targetBytes = this.unsentTargetBytes();
    for (const sender of this.waitingWriters) {
      if (!this.hasRoom(sender, targetBytes)) continue;
      this.waitingWriters.delete(sender);
      this.onChange(sender.id);
    }
  }

  /**
   * Enough to keep every path busy, and for the scheduler to see the end of a stream a round trip before it comes. More
   * would only have left the processor's cache by the time that it is sent.
   */
  private unsentTargetBytes(): number {
    return Math.max(MIN_UNSENT_TARGET_BYTES, this.lookaheadBytes()) / Math.max(1, this.waitingWriters.size);
  }

  private hasRoom({ buffer }: StreamSender, targetBytes: number): boolean {
    if (buffer.heldBytes < MIN_STREAM_BUFFER_BYTES) return true;
    return buffer.unsentBytes < Math.max(MIN_STREAM_BUFFER_BYTES, targetBytes) && this.heldBytes < this.maxHeldBytes;
  }
}

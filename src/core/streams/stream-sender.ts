import type { PacketBuilder } from '../connection/packet-builder.js';
import type { WireCode } from '../errors.js';
import type { SentFrame } from '../recovery/sent-packet.js';
import type { SchedulerStream } from '../scheduling/scheduler.js';
import { encodeStreamHeader } from '../wire/frame-codec.js';
import { varintLength } from '../wire/varint.js';
import type { Outbound } from './outbound.js';
import { SendBuffer } from './send-buffer.js';

/** Streams that were given no urgency go after all that were. */
const UNSET_URGENCY = 8;
const DEFAULT_WEIGHT = 16;

/** A STREAM frame that was sent. */
export class StreamRange implements SentFrame {
  constructor(
    readonly sender: StreamSender,
    readonly start: number,
    readonly end: number,
    readonly fin: boolean,
  ) {}

  onAcked(): void {
    this.sender.onAcked(this);
  }

  onLost(): void {
    this.sender.onLost(this);
  }
}

/** The sending part of a stream (RFC 9000, section 3.1). */
export class StreamSender implements SchedulerStream {
  urgency = UNSET_URGENCY;
  weight = DEFAULT_WEIGHT;
  incremental = true;
  redundant = false;
  preferredPathId: number | undefined;
  /** Set by STOP_SENDING. */
  stopCode: WireCode | undefined;
  /** Whether the stream scheduler holds it. */
  queued = false;
  /** Whether the application has more to write and waits for room. */
  writerWaiting = false;
  /** Set by a reset: its code, and how many bytes are delivered all the same. */
  resetCode: WireCode | undefined;
  private reliableSize = Infinity;
  /** Called when it has become `finished`. */
  onFinished: (() => void) | undefined;
  readonly buffer = new SendBuffer();
  private fin: 'open' | 'due' | 'sent' | 'lost' | 'acked' = 'open';
  private blockedAtLimit = -1;

  constructor(
    readonly id: number,
    public limit: number,
    private readonly outbound: Outbound,
  ) {}

  get ended(): boolean {
    return this.fin !== 'open';
  }

  get remainingBytes(): number {
    return this.buffer.unsentBytes + this.buffer.lostBytes;
  }

  /** New bytes that both levels of flow control let through. */
  get creditBytes(): number {
    return Math.min(this.limit - this.buffer.sentOffset, this.outbound.creditBytes);
  }

  get hasRetransmission(): boolean {
    return this.buffer.hasLost || this.fin === 'lost';
  }

  get canSend(): boolean {
    if (this.hasRetransmission) return true;
    return this.buffer.unsentBytes > 0 ? this.creditBytes > 0 : this.fin === 'due';
  }

  /** Whether nothing is left to deliver, and nothing more will be written. */
  get finished(): boolean {
    return this.fin === 'acked' && this.buffer.heldBytes === 0;
  }

  /** Whether all that was written so far has been acknowledged. */
  get delivered(): boolean {
    return this.ended ? this.finished : this.buffer.heldBytes === 0;
  }

  /** Copies the data, since a caller may reuse its buffer as soon as the write is done. */
  write(chunk: Buffer): void {
    if (this.ended) return;
    this.buffer.append(chunk);
    this.outbound.heldBytes += chunk.length;
    this.outbound.update(this);
  }

  end(): void {
    if (this.ended) return;
    this.fin = 'due';
    this.outbound.update(this);
  }

  /** A `reliableSize` needs the peer's leave. A later reset can lower it, and keeps the first one's code. */
  reset(errorCode: WireCode, reliableSize = 0): void {
    if (this.finished || reliableSize >= this.reliableSize) return;
    const { buffer, outbound } = this;
    const heldBefore = buffer.heldBytes;
    this.resetCode ??= errorCode;
    this.reliableSize = Math.min(reliableSize, buffer.writtenOffset);
    buffer.discardFrom(this.reliableSize);
    outbound.heldBytes -= heldBefore - buffer.heldBytes;
    this.fin = 'acked';
    this.announceReset();
    outbound.update(this);
    this.onChange();
  }

  /** RFC 9000, section 3.5. */
  onStopSending(errorCode: WireCode): void {
    if (this.finished) return;
    this.stopCode = errorCode;
    this.reset(errorCode);
  }

  onMaxStreamData(limit: number): void {
    this.limit = Math.max(this.limit, limit);
    this.outbound.update(this);
  }

  /** Says once for each limit that data waits for it (RFC 9000, section 4.1). */
  reportIfBlocked(): void {
    const { id: streamId, limit, buffer } = this;
    if (buffer.sentOffset < limit || buffer.unsentBytes === 0 || this.blockedAtLimit === limit) return;
    this.blockedAtLimit = limit;
    this.outbound.control.send({ type: 'stream_data_blocked', streamId, limit });
  }

  /** Writes the next frame, lost data first. Returns undefined if the packet has no room for it. */
  writeNext(packet: PacketBuilder): StreamRange | undefined {
    const { buffer } = this;
    const sentBefore = buffer.sentOffset;
    const end = buffer.hasLost ? buffer.nextEnd : Math.min(buffer.nextEnd, sentBefore + this.creditBytes);
    const range = this.writeRange(packet, buffer.nextOffset, end, this.fin === 'due' || this.fin === 'lost');
    if (!range) return undefined;
    buffer.onSent(range.start, range.end);
    if (range.fin) this.fin = 'sent';
    this.outbound.sentBytes += buffer.sentOffset - sentBefore;
    if (buffer.sentOffset > sentBefore) this.announceReset();
    return range;
  }

  /** Fills whole packets with new data, and returns how many. The last bytes that can be sent are left to `writeNext`. */
  writeRun(packet: PacketBuilder, packetBytes: number, maxPackets: number): number {
    if (this.hasRetransmission) return 0;
    const { buffer, id } = this;
    const { writer } = packet;
    const first = buffer.sentOffset;
    const lastStart = first + Math.min(buffer.unsentBytes, this.creditBytes) - packetBytes;
    let start = first;
    let count = 0;
    for (; count < maxPackets && start <= lastStart; count++) {
      packet.openAnother(packetBytes);
      encodeStreamHeader(writer, id, start, undefined, false);
      const end = start + writer.remaining;
      buffer.copyTo(writer.buffer, writer.skip(end - start), start, end);
      packet.onStreamFrame(new StreamRange(this, start, end, false));
      packet.close();
      start = end;
    }
    buffer.onSent(first, start);
    this.outbound.sentBytes += start - first;
    return count;
  }

  /** Whether the peer may still lack some of a range that was sent. */
  needs({ start, end, fin }: StreamRange): boolean {
    return this.buffer.firstUnacked(start) < end || (fin && this.fin !== 'acked');
  }

  /** Writes a range again, or as much as fits, while the original stays in flight. */
  writeCopy(packet: PacketBuilder, { start, end, fin }: StreamRange): StreamRange | undefined {
    return this.writeRange(packet, Math.min(this.buffer.firstUnacked(start), end), end, fin);
  }

  onAcked({ start, end, fin }: StreamRange): void {
    if (this.finished) return;
    const { buffer, outbound } = this;
    const heldBefore = buffer.heldBytes;
    const hadRetransmission = this.hasRetransmission;
    buffer.onAcked(start, end);
    if (fin) this.fin = 'acked';
    outbound.heldBytes -= heldBefore - buffer.heldBytes;
    if (hadRetransmission) outbound.update(this);
    if (this.delivered) this.onChange();
  }

  onLost({ start, end, fin }: StreamRange): void {
    if (this.finished) return;
    this.buffer.onLost(start, end);
    if (fin && this.fin === 'sent') this.fin = 'lost';
    this.outbound.update(this);
  }

  /** The final size counts against flow control, so the frame waits until the reliable bytes have been let through. */
  private announceReset(): void {
    const { id: streamId, resetCode: errorCode, reliableSize, buffer } = this;
    if (errorCode === undefined || buffer.unsentBytes > 0) return;
    const fields = { streamId, errorCode, finalSize: buffer.sentOffset };
    this.outbound.control.send(
      reliableSize > 0 ? { type: 'reset_stream_at', ...fields, reliableSize } : { type: 'reset_stream', ...fields },
    );
  }

  private onChange(): void {
    this.outbound.onChange(this.id);
    if (this.finished) this.onFinished?.();
  }

  private writeRange(
    packet: PacketBuilder,
    start: number,
    wantedEnd: number,
    withFin: boolean,
  ): StreamRange | undefined {
    const { writer } = packet;
    const room = writer.remaining - 1 - varintLength(this.id) - (start > 0 ? varintLength(start) : 0);
    // The frame that fills a packet needs no length; any other leaves two bytes for one.
    const fills = wantedEnd - start >= room;
    const end = fills ? start + room : Math.min(wantedEnd, start + room - 2);
    if (end < start || (end === start && wantedEnd > start)) return undefined;
    const range = new StreamRange(this, start, end, withFin && end === this.buffer.writtenOffset);
    encodeStreamHeader(writer, this.id, start, fills ? undefined : end - start, range.fin);
    this.buffer.copyTo(writer.buffer, writer.skip(end - start), start, end);
    packet.onStreamFrame(range);
    return range;
  }
}

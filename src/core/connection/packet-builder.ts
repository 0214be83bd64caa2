import type { Path } from '../paths/path.js';
import type { FourTuple, Route } from '../paths/route.js';
import { AEAD_TAG_BYTES, PacketBatch } from '../protection/cipher.js';
import type { PacketKeys } from '../protection/packet-keys.js';
import { NOT_ECT } from '../recovery/ecn.js';
import type { Outflow } from '../recovery/outflow.js';
import { SentPacket, type Flight, type SentFrame } from '../recovery/sent-packet.js';
import type { SentPackets } from '../recovery/sent-packets.js';
import type { StreamRange } from '../streams/stream-sender.js';
import { encodeFrame } from '../wire/frame-codec.js';
import type { Frame } from '../wire/frames.js';
import {
  encodeLongHeader,
  FIXED_BIT,
  KEY_PHASE_BIT,
  NO_BYTES,
  setLongHeaderLength,
  type LongHeader,
} from '../wire/header.js';
import { packetNumberLength } from '../wire/packet-number.js';
import { Writer } from '../wire/writer.js';
import type { ConnectionContext } from './context.js';

/** Datagrams of `segmentBytes` each, the last perhaps shorter. `bytes` is valid until the core is called again. */
export interface Transmit {
  readonly tuple: FourTuple;
  readonly bytes: Buffer;
  readonly length: number;
  readonly segmentBytes: number;
  readonly ecn: number;
}

/** What the kernel takes in four offloaded sends. Smaller bursts mean more decisions; larger ones outgrow the cache. */
export const MAX_BURST_BYTES = 260_000;
/** Header protection needs a sample, and a stateless reset must be able to be shorter (RFC 9000, section 10.3). */
const MIN_PAYLOAD_BYTES = 3;
const SPIN_BIT = 0x20;
const NO_FRAMES: readonly SentFrame[] = [];

/** One slab serves all connections, since each burst is sent before the next is built. */
const slab = Buffer.allocUnsafeSlow(MAX_BURST_BYTES + 2048);
const batch = new PacketBatch(slab);
const writer = new Writer(slab);

/** Builds the packets of one burst in place, records them for loss detection, and protects them together. */
export class PacketBuilder {
  /** Stands in the payload of the open packet, and ends before its tag. */
  readonly writer = writer;
  ackEliciting = false;
  private readonly ecn: number;
  private readonly flight: Flight;
  private readonly outflow: Outflow;
  private space: SentPackets;
  private header: LongHeader | undefined;
  private start = 0;
  private packetNumberStart = 0;
  private payloadStart = 0;
  private frames: SentFrame[] | undefined;
  private hasCopies = false;
  private traced: Frame[] | undefined;

  constructor(
    private readonly context: ConnectionContext,
    readonly path: Path,
    private readonly route: Route,
    private readonly nowMs: number,
    markEcn = false,
  ) {
    const { recovery } = path;
    this.space = this.outflow = route.destinationId?.outflow ?? recovery.application;
    this.flight = recovery.delivery.startFlight(recovery.bytesInFlight, nowMs);
    this.ecn = markEcn && route.tuple.socket.ecn ? this.outflow.ecn.codepoint : NOT_ECT;
    writer.offset = batch.count = 0;
  }

  /** The bytes of the packets closed so far. */
  get length(): number {
    return this.start;
  }

  get isEmpty(): boolean {
    return writer.offset === this.payloadStart;
  }

  openLong(header: LongHeader, space: SentPackets, maxBytes: number): void {
    const length = this.begin(header, space, maxBytes);
    encodeLongHeader(writer, header, length - 1);
    this.writePacketNumber(length);
  }

  openShort(keyEpoch: number, maxBytes: number): void {
    const { outflow } = this;
    if (outflow.nextPacketNumber >= outflow.skipAtPacketNumber) this.skipPacketNumber();
    if (outflow.keyEpoch !== keyEpoch) {
      outflow.keyEpoch = keyEpoch;
      outflow.keyEpochStart = outflow.nextPacketNumber;
    }
    const length = this.begin(undefined, outflow, maxBytes);
    const id = this.route.destinationId?.connectionId ?? NO_BYTES;
    // The spin bit is not used, and has a random value for each connection ID (RFC 9000, section 17.4).
    const spin = id.length > 0 ? id[id.length - 1] & SPIN_BIT : 0;
    writer.uint8(FIXED_BIT | spin | (keyEpoch & 1 ? KEY_PHASE_BIT : 0) | (length - 1)).bytes(id);
    this.writePacketNumber(length);
  }

  /** Opens a packet with a short header like the last one's. */
  openAnother(maxBytes: number): void {
    this.openShort(this.outflow.keyEpoch, maxBytes);
  }

  /** Returns false if the frame does not fit. `sent` will hear whether the packet arrives. */
  add(frame: Frame, sent?: SentFrame): boolean {
    const { offset, end } = writer;
    const { dialect } = this.context;
    // The slab has room for one frame too many, so a frame is written first and measured afterwards.
    writer.end = slab.length;
    if (dialect && !this.header) dialect.encodeFrame(writer, frame);
    else encodeFrame(writer, frame);
    writer.end = end;
    if (writer.offset > end) {
      writer.offset = offset;
      return false;
    }
    if (frame.type !== 'ack' && frame.type !== 'padding' && frame.type !== 'connection_close') this.ackEliciting = true;
    if (sent) this.track(sent);
    this.traced?.push(frame);
    return true;
  }

  /** A STREAM frame has been written straight into the packet. */
  onStreamFrame(range: StreamRange): void {
    const { sender, start, end, fin } = range;
    this.ackEliciting = true;
    this.track(range);
    this.path.bytesRepeated += Math.max(0, Math.min(end, sender.buffer.sentOffset) - start);
    this.traced?.push({
      type: 'stream',
      streamId: sender.id,
      offset: start,
      fin,
      bytes: NO_BYTES,
      start: 0,
      end: end - start,
    });
  }

  /** The packet holds data that another path carries too. */
  markCopied(): void {
    this.hasCopies = true;
  }

  /** Fills the packet to its full size. */
  pad(): void {
    if (writer.remaining > 0) this.add({ type: 'padding', length: writer.remaining });
  }

  cancel(): void {
    writer.offset = this.start;
  }

  /** Path validation has timers of its own, and its packets may take another route: they are not `inFlight`. */
  close(inFlight = this.ackEliciting): SentPacket {
    const { path, space, start, packetNumberStart, payloadStart } = this;
    if (writer.offset < payloadStart + MIN_PAYLOAD_BYTES)
      writer.zeros(payloadStart + MIN_PAYLOAD_BYTES - writer.offset);
    const end = writer.offset + AEAD_TAG_BYTES;
    if (this.header) setLongHeaderLength(slab, packetNumberStart, end);
    batch.add(start, packetNumberStart, payloadStart, end, space.nextPacketNumber);

    const packet = new SentPacket(space.nextPacketNumber, end - start, this.flight, this.frames ?? NO_FRAMES);
    packet.inFlight = inFlight;
    packet.ecnMarked = this.ecn !== NOT_ECT;
    packet.copied = this.hasCopies;
    path.recovery.onPacketSent(space, packet);
    path.packetsSent++;
    if (inFlight && !this.header) path.liveness.onAckElicitingPacket();
    if (this.traced)
      this.context.trace?.packetSent(path.id, this.header?.type ?? '1rtt', packet, this.traced, this.nowMs);
    writer.offset = this.start = end;
    return packet;
  }

  /** Protects the packets closed since the last call, and returns their number. */
  seal(keys: PacketKeys): number {
    const { count } = batch;
    const dialect = this.header ? undefined : this.context.dialect;
    keys.payload.seal(batch, dialect?.nonceSpace(this.outflow.id, keys) ?? 0);
    keys.header.protect(batch);
    batch.count = 0;
    return count;
  }

  finish(segmentBytes = this.length): Transmit {
    const { length, route, ecn } = this;
    route.onSent(length);
    this.path.bytesSent += length;
    return { tuple: route.tuple, bytes: slab, length, segmentBytes: Math.min(segmentBytes, length), ecn };
  }

  private begin(header: LongHeader | undefined, space: SentPackets, maxBytes: number): number {
    this.header = header;
    this.space = space;
    this.ackEliciting = this.hasCopies = false;
    this.frames = undefined;
    this.traced = this.context.trace && [];
    writer.end = this.start + maxBytes - AEAD_TAG_BYTES;
    return packetNumberLength(space.nextPacketNumber, space.largestAcked);
  }

  private writePacketNumber(length: number): void {
    this.packetNumberStart = writer.offset;
    this.payloadStart = writer.uint(this.space.nextPacketNumber, length).offset;
  }

  private track(sent: SentFrame): void {
    if (this.frames) this.frames.push(sent);
    else this.frames = [sent];
  }

  /** Skips become rarer as the path's packet numbers grow, and stay unpredictable. */
  private skipPacketNumber(): void {
    const { path, outflow } = this;
    if (outflow.skipAtPacketNumber > 0) outflow.skipPacketNumber();
    const interval = Math.min(256 + 2 * outflow.nextPacketNumber, 65_536);
    outflow.skipAtPacketNumber = outflow.nextPacketNumber + 64 + Math.floor(interval * path.recovery.random());
  }
}

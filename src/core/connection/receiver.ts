import { QuicError, TransportError } from '../errors.js';
import { MAX_UNDECRYPTABLE_BYTES } from '../limits.js';
import type { Inflow } from '../paths/inflow.js';
import { idKey, LOCAL_ID_BYTES } from '../paths/local-ids.js';
import { sameTuple, type FourTuple } from '../paths/route.js';
import { MAX_BATCH_PACKETS, PacketBatch } from '../protection/cipher.js';
import { AEAD_LIMITS, KeyPhaseStart } from '../protection/key-phases.js';
import type { PacketKeys } from '../protection/packet-keys.js';
import { isAuthenticRetry } from '../protection/retry.js';
import { MIN_STATELESS_RESET_BYTES } from '../protection/stateless-reset.js';
import { RESET_TOKEN_BYTES } from '../wire/frames.js';
import * as header from '../wire/header.js';
import { decodePacketNumber } from '../wire/packet-number.js';
import { DecodeError, Reader } from '../wire/reader.js';
import { joinStreamPackets } from './coalescing.js';
import type { ConnectionParts } from './connection.js';
import { NON_PROBING, type IncomingPacket } from './frame-handlers.js';
import { readFrames } from './frame-reader.js';

/** Datagrams from one sender, end to end in `bytes`, each `segmentBytes` long except perhaps the last. */
export interface Arrival {
  readonly tuple: FourTuple;
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
  readonly segmentBytes: number;
  readonly ecn: number;
}

const SHORT_PACKET_NUMBER_OFFSET = 1 + LOCAL_ID_BYTES;

const batch = new PacketBatch(header.NO_BYTES);

/** Where the run of datagrams ends that starts here and, if it has short headers, goes to one connection ID. */
export function runEnd({ bytes, end, segmentBytes }: Arrival, start: number): number {
  let at = start + segmentBytes;
  if (bytes[start] & header.LONG_HEADER_BIT) return Math.min(at, end);
  for (let count = 1; count < MAX_BATCH_PACKETS && at + SHORT_PACKET_NUMBER_OFFSET < end; count++, at += segmentBytes) {
    let difference = bytes[at] & header.LONG_HEADER_BIT;
    for (let index = 1; index <= LOCAL_ID_BYTES; index++) difference |= bytes[at + index] ^ bytes[start + index];
    if (difference !== 0) break;
  }
  return Math.min(at, end);
}

/** Takes datagrams apart into packets, opens those, and hands their frames on. Whatever fails to open is dropped. */
export class Receiver {
  /** Packets that came before their keys (RFC 9001, section 5.7). */
  private waiting: Arrival[] = [];
  private forgeries = 0;

  constructor(private readonly connection: ConnectionParts) {}

  receive(arrival: Arrival, nowMs: number): void {
    const { context, handshake, paths, termination } = this.connection;
    for (let start = arrival.start, end; start < arrival.end && termination.isOpen; start = end) {
      end = runEnd(arrival, start);
      if (!(arrival.bytes[start] & header.LONG_HEADER_BIT)) {
        this.receiveShort(arrival, start, end, true, nowMs);
        continue;
      }
      // Other versions may give a stateless reset a long header (RFC 9000, section 10.3).
      this.checkStatelessReset(arrival.bytes, start, end, nowMs);
      if (sameTuple(arrival.tuple, paths.first.route.tuple)) {
        // Every datagram counts toward the anti-amplification limit, whatever becomes of it (RFC 9000, section 8.1).
        paths.first.route.bytesReceived += end - start;
        paths.first.bytesReceived += end - start;
        this.receiveCoalesced(arrival, start, end, nowMs);
      }
    }
    while (handshake.hasNewKeys && termination.isOpen) {
      handshake.hasNewKeys = false;
      for (const early of this.waiting.splice(0)) {
        if (early.bytes[0] & header.LONG_HEADER_BIT) this.receiveCoalesced(early, 0, early.end, nowMs);
        else this.receiveShort(early, 0, early.end, !sameTuple(early.tuple, paths.first.route.tuple), nowMs);
      }
    }

    context.control.checkBacklog(this.connection.streams.mostOpen);
  }

  /** RFC 9000, section 12.2. */
  private receiveCoalesced(arrival: Arrival, start: number, end: number, nowMs: number): void {
    const { context, handshake, paths, termination } = this.connection;
    const reader = new Reader(arrival.bytes, start, end);
    while (reader.remaining > 0 && termination.isOpen) {
      const packetStart = reader.offset;
      if (!(arrival.bytes[packetStart] & header.LONG_HEADER_BIT)) {
        this.receiveShort({ ...arrival, segmentBytes: end - packetStart }, packetStart, end, false, nowMs);
        return;
      }
      const long = this.readLongHeader(reader, nowMs);
      if (!long) return;
      const { type, destinationId } = long;
      const isServer = context.side === 'server';
      if (
        !paths.ids.directory.has(idKey(destinationId)) &&
        !(isServer && destinationId.equals(handshake.initialDestinationId))
      )
        continue;
      if (type === 'retry') {
        const acceptable = !isServer && !handshake.serverHeard && long.version === handshake.originalVersion;
        const packet = arrival.bytes.subarray(packetStart, end);
        if (acceptable && isAuthenticRetry(long.version, handshake.originalDestinationId, packet))
          handshake.onRetry(long);
      } else if (
        type !== 'initial' ||
        (isServer ? end - start >= header.MIN_DATAGRAM_BYTES : long.token.length === 0)
      ) {
        this.receiveLong(arrival, type, long, packetStart, nowMs);
      }
    }
  }

  private readLongHeader(reader: Reader, nowMs: number): header.ReceivedLongHeader | undefined {
    try {
      const invariant = header.decodeInvariantHeader(reader);
      if (invariant.versionId === 0) this.onVersionNegotiation(invariant, header.decodeVersionList(reader), nowMs);
      const version = this.connection.context.config.versions.find(({ id }) => id === invariant.versionId);
      return version && invariant.firstByte & header.FIXED_BIT
        ? header.decodeLongHeader(reader, invariant, version)
        : undefined;
    } catch (error) {
      if (error instanceof DecodeError) return undefined;
      throw error;
    }
  }

  /** RFC 9000, section 6.2. */
  private onVersionNegotiation(
    { destinationId, sourceId }: header.InvariantHeader,
    versionIds: number[],
    nowMs: number,
  ): void {
    const { context, handshake, termination } = this.connection;
    if (context.side === 'server' || !handshake.acceptsVersionNegotiation || versionIds.includes(context.version.id))
      return;
    if (!destinationId.equals(handshake.sourceId) || !sourceId.equals(handshake.originalDestinationId)) return;
    termination.vanish(new VersionNegotiationError(versionIds), nowMs);
  }

  private receiveLong(
    arrival: Arrival,
    type: 'initial' | '0rtt' | 'handshake',
    long: header.ReceivedLongHeader,
    start: number,
    nowMs: number,
  ): void {
    const { handshake, paths } = this.connection;
    const keys = handshake.readKeys(long);
    if (keys === 'later') this.keep(arrival, start, long.end);
    const path = paths.first;
    const received = type === '0rtt' ? paths.inflows.get(0)?.received : handshake[type]?.received;
    if (!keys || keys === 'later' || !received) return;

    batch.bytes = arrival.bytes;
    batch.count = 0;
    batch.add(start, long.packetNumberStart, 0, long.end, 0);
    unprotectHeaders(keys, received.largest);
    keys.payload.open(batch, 0, 1, 0);
    if (!batch.authentic[0]) {
      if (type !== 'initial') this.onForgery(keys);
      return;
    }
    if (type === 'initial') handshake.onInitialPacket(long);
    if (type === 'handshake') handshake.onHandshakePacket();
    const packet = { type, path, route: path.route, received, localId: undefined, ecn: arrival.ecn, nowMs };
    readFrames(this.connection, batch, 0, 1, packet);
  }

  /** Opens a run of 1-RTT packets to one connection ID with as few calls to the cipher as the key phases allow. */
  private receiveShort(arrival: Arrival, start: number, end: number, countBytes: boolean, nowMs: number): void {
    const { context, handshake, paths, termination } = this.connection;
    const { bytes, segmentBytes } = arrival;
    const { keyPhases } = handshake;
    const localId = paths.ids.directory.get(idKey(bytes, start + 1, Math.min(start + SHORT_PACKET_NUMBER_OFFSET, end)));
    const current = keyPhases.read;
    batch.bytes = bytes;
    batch.count = 0;
    for (let at = start; at < end; at += segmentBytes) {
      const packetEnd = Math.min(at + segmentBytes, end);
      const wellFormed =
        bytes[at] & header.FIXED_BIT && packetEnd - at >= SHORT_PACKET_NUMBER_OFFSET + header.MIN_PROTECTED_BYTES;
      if (!localId || !wellFormed) this.checkStatelessReset(bytes, at, packetEnd, nowMs);
      else if (!current || !context.handshakeComplete) this.keep(arrival, at, packetEnd);
      else batch.add(at, at + SHORT_PACKET_NUMBER_OFFSET, 0, packetEnd, 0);
    }
    if (!localId || !current || batch.count === 0) return;

    const spaceId = paths.naming.spaceOf(localId);
    let inflow = paths.inflows.get(spaceId);
    unprotectHeaders(current, inflow?.received.largest ?? -1);
    const phaseOf = (index: number): number => (bytes[batch.start(index)] & header.KEY_PHASE_BIT ? 1 : 0);
    let packet: IncomingPacket | undefined;
    for (let from = 0, to; from < batch.count; from = to) {
      const phaseStart = inflow?.keyPhaseStart ?? new KeyPhaseStart();
      const keys = keyPhases.readKeys(
        keyPhases.read ?? current,
        phaseOf(from),
        batch.packetNumbers[from],
        phaseStart,
        nowMs,
      );
      for (to = from + 1; to < batch.count && keys === keyPhases.read && phaseOf(to) === phaseOf(from);) to++;
      keys.payload.open(batch, from, to, context.dialect?.nonceSpace(spaceId, keys) ?? 0);
      for (let index = from; index < to && termination.isOpen; index++) {
        const packetNumber = batch.packetNumbers[index];
        if (!batch.authentic[index]) {
          this.checkStatelessReset(bytes, batch.start(index), batch.end(index), nowMs);
          this.onForgery(keys);
          continue;
        }
        // A copy that someone replays from another address must not even start a validation.
        if (inflow?.received.isDuplicate(packetNumber)) continue;
        if (!packet || !inflow) {
          inflow = paths.arrive(localId, arrival.tuple, nowMs);
          if (!inflow) return;
          const { path, route, received } = inflow;
          packet = { type: '1rtt', path, route, received, localId, ecn: arrival.ecn, nowMs };
          // A client that sends 1-RTT packets sends again whatever 0-RTT is still missing (RFC 9001, section 4.9.3).
          handshake.earlyKeys = undefined;
        }
        // A trace shows each packet as it came, and a late one may be followed by duplicates.
        const mayJoin = !context.trace && packetNumber > inflow.received.largest;
        const count = mayJoin ? joinStreamPackets(batch, index, to) : 1;
        keyPhases.onOpened(keys, packetNumber, count, inflow.keyPhaseStart, nowMs);
        this.readShort(index, count, packet, inflow, countBytes);
        index += count - 1;
      }
    }
  }

  private readShort(index: number, count: number, packet: IncomingPacket, inflow: Inflow, countBytes: boolean): void {
    const { path, route, nowMs } = packet;
    const last = index + count - 1;
    const packetNumber = batch.packetNumbers[last];
    if (countBytes) {
      const length = batch.end(last) - batch.start(index);
      route.bytesReceived += length;
      path.bytesReceived += length;
    }
    const traits = readFrames(this.connection, batch, index, count, packet);
    if (!(traits & NON_PROBING) || packetNumber <= inflow.largestNonProbing || path.end) return;
    inflow.largestNonProbing = packetNumber;
    path.peerSends = true;
    if (this.connection.context.side === 'server') path.routes.onNonProbingPacket(route, nowMs);
  }

  private keep({ bytes, tuple, ecn }: Arrival, start: number, end: number): void {
    const length = end - start;
    // Each counts as a full datagram, which bounds their number too.
    const heldBytes = this.waiting.reduce((sum, each) => sum + Math.max(each.end, header.MIN_DATAGRAM_BYTES), length);
    if (heldBytes > MAX_UNDECRYPTABLE_BYTES) return;
    // A copy from Node's shared pool would pin a whole slab of it.
    const copy = Buffer.allocUnsafeSlow(length);
    bytes.copy(copy, 0, start, end);
    this.waiting.push({ tuple, ecn, bytes: copy, start: 0, end: length, segmentBytes: length });
  }

  /** RFC 9000, section 10.3.1. */
  private checkStatelessReset(bytes: Buffer, start: number, end: number, nowMs: number): void {
    const { paths, termination } = this.connection;
    if (end - start < MIN_STATELESS_RESET_BYTES || !paths.hasResetToken(bytes.subarray(end - RESET_TOKEN_BYTES, end)))
      return;
    termination.vanish(
      new QuicError('ERR_QUIC_STATELESS_RESET', 'the peer no longer knows the connection', { remote: true }),
      nowMs,
    );
  }

  private onForgery({ suite }: PacketKeys): void {
    if (++this.forgeries > AEAD_LIMITS[suite.aead].integrity)
      throw new TransportError('AEAD_LIMIT_REACHED', 'too many forged packets');
  }
}

/** The server speaks only other versions. A client that shares one of them starts again. */
export class VersionNegotiationError extends QuicError {
  constructor(readonly versionIds: readonly number[]) {
    super('ERR_QUIC_VERSION', 'the server speaks none of our QUIC versions', { remote: true });
  }
}

/** Reveals the packet number of each packet in the batch, and so where its payload starts. */
function unprotectHeaders(keys: PacketKeys, largestReceived: number): void {
  const { bytes } = batch;
  keys.header.unprotect(batch);
  for (let index = 0; index < batch.count; index++) {
    const start = batch.packetNumberStart(index);
    const length = (bytes[batch.start(index)] & 3) + 1;
    let truncated = 0;
    for (let at = start; at < start + length; at++) truncated = truncated * 256 + bytes[at];
    batch.setPayloadStart(index, start + length);
    batch.packetNumbers[index] = decodePacketNumber(truncated, length, largestReceived);
  }
}

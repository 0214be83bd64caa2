import { DecodeError, Reader } from './reader.js';
import type { LongPacketType, Version } from './versions.js';
import { Writer } from './writer.js';

export const LONG_HEADER_BIT = 0x80;
export const FIXED_BIT = 0x40;
export const KEY_PHASE_BIT = 0x04;
export const LONG_RESERVED_BITS = 0x0c;
export const SHORT_RESERVED_BITS = 0x18;

export const MAX_CONNECTION_ID_BYTES = 20;
/** Every path carries datagrams of this size, and one with a client's Initial is no smaller (RFC 9000, section 14). */
export const MIN_DATAGRAM_BYTES = 1200;
/** From the packet number to the end of the header protection sample (RFC 9001, section 5.4.2). */
export const MIN_PROTECTED_BYTES = 20;
export const RETRY_TAG_BYTES = 16;

export const NO_BYTES: Buffer = Buffer.alloc(0);

/** The part of a long header that all versions share (RFC 8999, section 5.1). The IDs are views of the datagram. */
export interface InvariantHeader {
  readonly firstByte: number;
  readonly versionId: number;
  readonly destinationId: Buffer;
  readonly sourceId: Buffer;
}

export interface LongHeader {
  readonly type: LongPacketType;
  readonly version: Version;
  readonly destinationId: Buffer;
  readonly sourceId: Buffer;
  readonly token: Buffer;
}

export interface ReceivedLongHeader extends LongHeader {
  readonly packetNumberStart: number;
  readonly end: number;
}

export function decodeInvariantHeader(reader: Reader): InvariantHeader {
  return {
    firstByte: reader.uint8(),
    versionId: reader.uint32(),
    destinationId: reader.view(reader.uint8()),
    sourceId: reader.view(reader.uint8()),
  };
}

/** Reads on from the invariant header, and leaves the reader at the end of the packet (RFC 9000, section 17.2). */
export function decodeLongHeader(reader: Reader, invariant: InvariantHeader, version: Version): ReceivedLongHeader {
  const { destinationId, sourceId } = invariant;
  if (Math.max(destinationId.length, sourceId.length) > MAX_CONNECTION_ID_BYTES) {
    throw new DecodeError('connection ID is too long');
  }
  const type = version.packetTypes[(invariant.firstByte >> 4) & 3];
  let token = NO_BYTES;
  let length = RETRY_TAG_BYTES;
  if (type === 'retry') {
    token = reader.view(Math.max(0, reader.remaining - RETRY_TAG_BYTES));
  } else {
    if (type === 'initial') token = reader.view(reader.varint());
    length = reader.varint();
    if (length < MIN_PROTECTED_BYTES) throw new DecodeError('packet is too short to sample');
  }
  const packetNumberStart = reader.skip(length);
  return { type, version, destinationId, sourceId, token, packetNumberStart, end: reader.offset };
}

function encodeInvariantHeader(writer: Writer, header: InvariantHeader): void {
  writer.uint8(header.firstByte).uint(header.versionId, 4);
  writer.uint8(header.destinationId.length).bytes(header.destinationId);
  writer.uint8(header.sourceId.length).bytes(header.sourceId);
}

/**
 * Writes up to the packet number, leaving the two bytes before it for `setLongHeaderLength`; or all of a Retry but
 * its tag. `lowBits` are the four type-specific bits.
 */
export function encodeLongHeader(writer: Writer, header: LongHeader, lowBits: number): void {
  const { type, version, destinationId, sourceId, token } = header;
  const firstByte = LONG_HEADER_BIT | FIXED_BIT | (version.packetTypes.indexOf(type) << 4) | lowBits;
  encodeInvariantHeader(writer, { firstByte, versionId: version.id, destinationId, sourceId });
  if (type === 'initial') writer.varint(token.length).bytes(token);
  if (type === 'retry') writer.bytes(token);
  else writer.skip(2);
}

export function setLongHeaderLength(bytes: Buffer, packetNumberStart: number, end: number): void {
  bytes.writeUInt16BE(0x4000 | (end - packetNumberStart), packetNumberStart - 2);
}

/** RFC 9000, section 17.2.1. */
export function encodeVersionNegotiation(trigger: InvariantHeader, versionIds: readonly number[]): Buffer {
  const { sourceId, destinationId } = trigger;
  const writer = new Writer(Buffer.alloc(7 + sourceId.length + destinationId.length + 4 * versionIds.length));
  const firstByte = LONG_HEADER_BIT | FIXED_BIT | (trigger.firstByte & 0x3f);
  encodeInvariantHeader(writer, { firstByte, versionId: 0, destinationId: sourceId, sourceId: destinationId });
  for (const id of versionIds) writer.uint(id, 4);
  return writer.written();
}

export function decodeVersionList(reader: Reader): number[] {
  const ids: number[] = [];
  while (reader.remaining > 0) ids.push(reader.uint32());
  return ids;
}

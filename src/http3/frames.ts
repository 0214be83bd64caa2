import { DecodeError, Reader } from '../core/wire/reader.js';
import { varintLength } from '../core/wire/varint.js';
import { Writer } from '../core/wire/writer.js';
import { ConnectionError } from './errors.js';

/** RFC 9114, section 7.2; RFC 9218, section 7.2. */
export const FrameType = {
  DATA: 0x00,
  HEADERS: 0x01,
  CANCEL_PUSH: 0x03,
  SETTINGS: 0x04,
  PUSH_PROMISE: 0x05,
  GOAWAY: 0x07,
  MAX_PUSH_ID: 0x0d,
  PRIORITY_UPDATE: 0xf0700,
  PUSH_PRIORITY_UPDATE: 0xf0701,
} as const;

/** RFC 9114, section 6.2; RFC 9204, section 4.2. */
export const StreamType = { CONTROL: 0x00, PUSH: 0x01, QPACK_ENCODER: 0x02, QPACK_DECODER: 0x03 } as const;

/** RFC 9114, section 7.2.4.1; RFC 9204, section 5; RFC 9220, section 3; RFC 9297, section 2.1.1. */
export const Setting = {
  QPACK_MAX_TABLE_CAPACITY: 0x01,
  MAX_FIELD_SECTION_SIZE: 0x06,
  QPACK_BLOCKED_STREAMS: 0x07,
  ENABLE_CONNECT_PROTOCOL: 0x08,
  H3_DATAGRAM: 0x33,
} as const;

export type Settings = ReadonlyMap<number, number>;

const HTTP2_FRAME_TYPES = [0x02, 0x06, 0x08, 0x09];
const HTTP2_SETTINGS = [0x00, 0x02, 0x03, 0x04, 0x05];
const BOOLEAN_SETTINGS: number[] = [Setting.ENABLE_CONNECT_PROTOCOL, Setting.H3_DATAGRAM];
const KNOWN_FRAME_TYPES = new Set([...Object.values(FrameType), ...HTTP2_FRAME_TYPES]);

/** Two variable-length integers. */
export const MAX_FRAME_HEADER_BYTES = 16;

/** A frame of unknown type is skipped anywhere; a known one is an error out of its place (RFC 9114, section 9). */
export function isKnownFrame(type: number): boolean {
  return KNOWN_FRAME_TYPES.has(type);
}

export function unexpectedFrame(type: number): ConnectionError {
  return new ConnectionError('H3_FRAME_UNEXPECTED', `a frame of type 0x${type.toString(16)} is out of place`);
}

/** A reserved identifier (RFC 9114, section 7.2.8). All take four bytes, which keeps simulations repeatable. */
export function greaseId(): number {
  return 0x1f * (0x1000 + Math.floor(Math.random() * 0x10_0000)) + 0x21;
}

/** A frame or, as they have the same layout, a capsule. */
export function encodeFrame(type: number, payload: Uint8Array): Buffer {
  const frame = Buffer.allocUnsafe(varintLength(type) + varintLength(payload.length) + payload.length);
  return new Writer(frame).varint(type).varint(payload.length).bytes(payload).buffer;
}

export function encodeVarints(...values: number[]): Buffer {
  const writer = new Writer(Buffer.allocUnsafe(8 * values.length));
  for (const value of values) writer.varint(value);
  return writer.written();
}

/** Reads a frame's payload, all of which `read` must use (RFC 9114, section 7.1). */
export function decodePayload<T>(payload: Buffer, read: (reader: Reader) => T): T {
  try {
    const reader = new Reader(payload);
    const result = read(reader);
    reader.expectEnd();
    return result;
  } catch (error) {
    throw error instanceof DecodeError ? new ConnectionError('H3_FRAME_ERROR', error.message) : error;
  }
}

export function encodeSettings(settings: Settings): Buffer {
  return encodeFrame(FrameType.SETTINGS, encodeVarints(...[...settings].flat(), greaseId(), 0));
}

export function decodeSettings(reader: Reader): Settings {
  const settings = new Map<number, number>();
  while (reader.remaining > 0) {
    const id = reader.exactVarint();
    const value = reader.varint();
    if (typeof id === 'bigint') continue;
    if (settings.has(id) || HTTP2_SETTINGS.includes(id) || (BOOLEAN_SETTINGS.includes(id) && value > 1)) {
      throw new ConnectionError('H3_SETTINGS_ERROR', `setting 0x${id.toString(16)} is repeated, reserved or invalid`);
    }
    settings.set(id, value);
  }
  return settings;
}

/** Whether the buffer holds the whole of a variable-length integer that starts at `offset`. */
export function hasVarint(buffer: Buffer, offset: number): boolean {
  return offset < buffer.length && offset + varintBytesAt(buffer, offset) <= buffer.length;
}

export function varintBytesAt(buffer: Buffer, offset: number): number {
  return 1 << (buffer[offset] >> 6);
}

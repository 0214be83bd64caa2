// Section numbers in this folder are those of draft-ietf-webtrans-http3-16.
import { isUtf8 } from 'node:buffer';
import { DecodeError, Reader } from '../core/wire/reader.js';
import { Writer } from '../core/wire/writer.js';
import { ProtocolError } from './errors.js';

export type StreamKind = 'bidirectional' | 'unidirectional';

/** Sections 4.2 and 4.3. */
export const StreamSignal = { unidirectional: 0x54, bidirectional: 0x41 } as const;

export const Capsule = {
  WT_CLOSE_SESSION: 0x2843,
  WT_DRAIN_SESSION: 0x78ae,
  WT_MAX_DATA: 0x190b4d3d,
  WT_MAX_STREAM_DATA: 0x190b4d3e,
  WT_MAX_STREAMS_BIDI: 0x190b4d3f,
  WT_MAX_STREAMS_UNI: 0x190b4d40,
  WT_DATA_BLOCKED: 0x190b4d41,
  WT_STREAM_DATA_BLOCKED: 0x190b4d42,
  WT_STREAMS_BLOCKED_BIDI: 0x190b4d43,
  WT_STREAMS_BLOCKED_UNI: 0x190b4d44,
} as const;

export interface WebTransportCloseInfo {
  closeCode: number;
  reason: string;
}

const CLOSE_CODE_BYTES = 4;
const MAX_REASON_BYTES = 1024;

export function encodeVarints(...values: number[]): Buffer {
  const writer = new Writer(Buffer.allocUnsafe(8 * values.length));
  for (const value of values) writer.varint(value);
  return writer.written();
}

/** The one field of a flow control capsule. */
export function decodeLimit(payload: Buffer): number | bigint {
  try {
    const reader = new Reader(payload);
    const limit = reader.exactVarint();
    reader.expectEnd();
    return limit;
  } catch (error) {
    throw error instanceof DecodeError ? malformedCapsule() : error;
  }
}

/** Section 6. A long reason is cut between two characters. */
export function encodeClose({ closeCode, reason }: WebTransportCloseInfo): Buffer {
  const payload = Buffer.alloc(CLOSE_CODE_BYTES + MAX_REASON_BYTES);
  payload.writeUInt32BE(closeCode >>> 0);
  return payload.subarray(0, CLOSE_CODE_BYTES + payload.write(reason, CLOSE_CODE_BYTES));
}

export function decodeClose(payload: Buffer): WebTransportCloseInfo {
  const reason = payload.subarray(CLOSE_CODE_BYTES);
  if (payload.length < CLOSE_CODE_BYTES || reason.length > MAX_REASON_BYTES || !isUtf8(reason))
    throw malformedCapsule();
  return { closeCode: payload.readUInt32BE(), reason: reason.toString() };
}

export function malformedCapsule(): ProtocolError {
  return new ProtocolError('H3_MESSAGE_ERROR', 'a capsule is malformed');
}

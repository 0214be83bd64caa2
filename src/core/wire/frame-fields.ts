/** The fields that the frames of RFC 9000 share with their multipath variants. */
import { RESET_TOKEN_BYTES, type AckFrame, type NewConnectionIdFrame } from './frames.js';
import { MAX_CONNECTION_ID_BYTES } from './header.js';
import { DecodeError, type Reader } from './reader.js';
import type { Writer } from './writer.js';

/** RFC 9000, section 19.3. */
export function decodeAckFields(reader: Reader, pathId: number, hasEcn: boolean): AckFrame {
  let largest = reader.varint();
  const delay = reader.varint();
  const ranges: number[] = [];
  for (let more = reader.varint(); ; more--) {
    const smallest = largest - reader.varint();
    if (smallest < 0) throw new DecodeError('ACK range reaches below packet number 0');
    ranges.push(largest, smallest);
    if (more === 0) break;
    largest = smallest - reader.varint() - 2;
  }
  const ecn = hasEcn ? { ect0: reader.varint(), ect1: reader.varint(), ce: reader.varint() } : undefined;
  return { type: 'ack', pathId, delay, ranges, ecn };
}

export function encodeAckFields(writer: Writer, { delay, ranges, ecn }: AckFrame): void {
  writer.varint(ranges[0]).varint(delay);
  writer.varint(ranges.length / 2 - 1).varint(ranges[0] - ranges[1]);
  for (let at = 2; at < ranges.length; at += 2) {
    writer.varint(ranges[at - 1] - ranges[at] - 2).varint(ranges[at] - ranges[at + 1]);
  }
  if (ecn) writer.varint(ecn.ect0).varint(ecn.ect1).varint(ecn.ce);
}

/** RFC 9000, section 19.15. */
export function decodeNewConnectionIdFields(reader: Reader, pathId: number): NewConnectionIdFrame {
  const sequence = reader.varint();
  const retirePriorTo = reader.varint();
  if (retirePriorTo > sequence) throw new DecodeError('Retire Prior To is above the sequence number');
  const connectionId = decodeConnectionId(reader);
  const resetToken = reader.copy(RESET_TOKEN_BYTES);
  return { type: 'new_connection_id', pathId, sequence, retirePriorTo, connectionId, resetToken };
}

export function encodeNewConnectionIdFields(writer: Writer, frame: NewConnectionIdFrame): void {
  writer.varint(frame.sequence).varint(frame.retirePriorTo);
  writer.uint8(frame.connectionId.length).bytes(frame.connectionId).bytes(frame.resetToken);
}

/** A connection ID behind its length, which may not be 0. */
export function decodeConnectionId(reader: Reader): Buffer {
  const length = reader.uint8();
  if (length < 1 || length > MAX_CONNECTION_ID_BYTES) throw new DecodeError('connection ID has an invalid length');
  return reader.copy(length);
}

/** A count of streams, which no stream ID could express above 2^60 (RFC 9000, section 4.6). */
export function decodeStreamCount(reader: Reader): number {
  const count = reader.exactVarint();
  if (count > 2 ** 60) throw new DecodeError('stream count is above 2^60');
  return Number(count);
}

/** The frames of RFC 9000 (section 19), RFC 9221, and the ACK frequency and reliable reset extensions. */
import {
  decodeAckFields,
  decodeNewConnectionIdFields,
  decodeStreamCount,
  encodeAckFields,
  encodeNewConnectionIdFields,
} from './frame-fields.js';
import { PATH_CHALLENGE_BYTES, type Frame, type StreamFrame } from './frames.js';
import { DecodeError, type Reader } from './reader.js';
import type { Writer } from './writer.js';

const PADDING = 0x00;
const PING = 0x01;
const ACK = 0x02;
const ACK_ECN = 0x03;
const RESET_STREAM = 0x04;
const STOP_SENDING = 0x05;
const CRYPTO = 0x06;
const NEW_TOKEN = 0x07;
const STREAM = 0x08;
const MAX_DATA = 0x10;
const MAX_STREAM_DATA = 0x11;
const MAX_STREAMS_BIDI = 0x12;
const MAX_STREAMS_UNI = 0x13;
const DATA_BLOCKED = 0x14;
const STREAM_DATA_BLOCKED = 0x15;
const STREAMS_BLOCKED_BIDI = 0x16;
const STREAMS_BLOCKED_UNI = 0x17;
const NEW_CONNECTION_ID = 0x18;
const RETIRE_CONNECTION_ID = 0x19;
const PATH_CHALLENGE = 0x1a;
const PATH_RESPONSE = 0x1b;
const TRANSPORT_CLOSE = 0x1c;
const APPLICATION_CLOSE = 0x1d;
const HANDSHAKE_DONE = 0x1e;
const IMMEDIATE_ACK = 0x1f;
const RESET_STREAM_AT = 0x24;
const DATAGRAM = 0x30;
const DATAGRAM_WITH_LENGTH = 0x31;
const ACK_FREQUENCY = 0xaf;

const STREAM_FIN_BIT = 0x01;
const STREAM_LEN_BIT = 0x02;
const STREAM_OFF_BIT = 0x04;
/** A frame from the middle of a stream, whose data runs to the end of its packet. */
export const FILLING_STREAM_TYPE = STREAM | STREAM_OFF_BIT;

/** Reads the frame whose type has just been read. Returns undefined for a type that is not one of these. */
export function decodeFrame(reader: Reader, type: number): Frame | undefined {
  if (type >= STREAM && type < STREAM + 8) return decodeStream(reader, type);
  switch (type) {
    case PADDING:
      return decodePadding(reader);
    case PING:
      return { type: 'ping' };
    case ACK:
    case ACK_ECN:
      return decodeAckFields(reader, 0, type === ACK_ECN);
    case RESET_STREAM:
      return {
        type: 'reset_stream',
        streamId: reader.varint(),
        errorCode: reader.exactVarint(),
        finalSize: reader.varint(),
      };
    case RESET_STREAM_AT:
      return decodeResetStreamAt(reader);
    case STOP_SENDING:
      return { type: 'stop_sending', streamId: reader.varint(), errorCode: reader.exactVarint() };
    case CRYPTO:
      return { type: 'crypto', offset: reader.varint(), data: reader.view(reader.varint()) };
    case NEW_TOKEN: {
      const token = reader.copy(reader.varint());
      if (token.length === 0) throw new DecodeError('NEW_TOKEN is empty');
      return { type: 'new_token', token };
    }
    case MAX_DATA:
      return { type: 'max_data', limit: reader.varint() };
    case MAX_STREAM_DATA:
      return { type: 'max_stream_data', streamId: reader.varint(), limit: reader.varint() };
    case MAX_STREAMS_BIDI:
    case MAX_STREAMS_UNI:
      return { type: 'max_streams', unidirectional: type === MAX_STREAMS_UNI, limit: decodeStreamCount(reader) };
    case DATA_BLOCKED:
      return { type: 'data_blocked', limit: reader.varint() };
    case STREAM_DATA_BLOCKED:
      return { type: 'stream_data_blocked', streamId: reader.varint(), limit: reader.varint() };
    case STREAMS_BLOCKED_BIDI:
    case STREAMS_BLOCKED_UNI:
      return {
        type: 'streams_blocked',
        unidirectional: type === STREAMS_BLOCKED_UNI,
        limit: decodeStreamCount(reader),
      };
    case NEW_CONNECTION_ID:
      return decodeNewConnectionIdFields(reader, 0);
    case RETIRE_CONNECTION_ID:
      return { type: 'retire_connection_id', pathId: 0, sequence: reader.varint() };
    case PATH_CHALLENGE:
      return { type: 'path_challenge', data: reader.copy(PATH_CHALLENGE_BYTES) };
    case PATH_RESPONSE:
      return { type: 'path_response', data: reader.copy(PATH_CHALLENGE_BYTES) };
    case TRANSPORT_CLOSE:
    case APPLICATION_CLOSE: {
      const application = type === APPLICATION_CLOSE;
      const errorCode = reader.exactVarint();
      if (!application) reader.varint(); // The type of the offending frame.
      return { type: 'connection_close', application, errorCode, reason: reader.view(reader.varint()).toString() };
    }
    case HANDSHAKE_DONE:
      return { type: 'handshake_done' };
    case IMMEDIATE_ACK:
      return { type: 'immediate_ack' };
    case DATAGRAM:
    case DATAGRAM_WITH_LENGTH:
      return { type: 'datagram', data: reader.copy(type === DATAGRAM ? reader.remaining : reader.varint()) };
    case ACK_FREQUENCY:
      return {
        type: 'ack_frequency',
        sequence: reader.varint(),
        ackElicitingThreshold: reader.varint(),
        maxAckDelayUs: reader.varint(),
        reorderingThreshold: reader.varint(),
      };
    default:
      return undefined;
  }
}

function decodePadding(reader: Reader): Frame {
  const start = reader.offset;
  while (reader.offset < reader.end && reader.buffer[reader.offset] === PADDING) reader.offset++;
  return { type: 'padding', length: 1 + reader.offset - start };
}

function decodeResetStreamAt(reader: Reader): Frame {
  const streamId = reader.varint();
  const errorCode = reader.exactVarint();
  const finalSize = reader.varint();
  const reliableSize = reader.varint();
  if (reliableSize > finalSize) throw new DecodeError('Reliable Size is above Final Size');
  return { type: 'reset_stream_at', streamId, errorCode, finalSize, reliableSize };
}

function decodeStream(reader: Reader, type: number): StreamFrame {
  const streamId = reader.varint();
  const offset = type & STREAM_OFF_BIT ? reader.varint() : 0;
  const start = reader.skip(type & STREAM_LEN_BIT ? reader.varint() : reader.remaining);
  const fin = (type & STREAM_FIN_BIT) !== 0;
  return { type: 'stream', streamId, offset, fin, bytes: reader.buffer, start, end: reader.offset };
}

/** All of a STREAM frame but its data. Without a length, the data runs to the end of the packet. */
export function encodeStreamHeader(
  writer: Writer,
  streamId: number,
  offset: number,
  length: number | undefined,
  fin: boolean,
): void {
  const bits = (offset > 0 ? STREAM_OFF_BIT : 0) | (length === undefined ? 0 : STREAM_LEN_BIT);
  writer.uint8(STREAM | bits | (fin ? STREAM_FIN_BIT : 0)).varint(streamId);
  if (offset > 0) writer.varint(offset);
  if (length !== undefined) writer.varint(length);
}

export function encodeFrame(writer: Writer, frame: Frame): Writer {
  switch (frame.type) {
    case 'padding':
      return writer.zeros(frame.length);
    case 'ping':
      return writer.varint(PING);
    case 'ack':
      encodeAckFields(writer.varint(frame.ecn ? ACK_ECN : ACK), frame);
      return writer;
    case 'reset_stream':
      return writer.varint(RESET_STREAM).varint(frame.streamId).varint(frame.errorCode).varint(frame.finalSize);
    case 'reset_stream_at':
      writer.varint(RESET_STREAM_AT).varint(frame.streamId).varint(frame.errorCode);
      return writer.varint(frame.finalSize).varint(frame.reliableSize);
    case 'stop_sending':
      return writer.varint(STOP_SENDING).varint(frame.streamId).varint(frame.errorCode);
    case 'crypto':
      return writer.varint(CRYPTO).varint(frame.offset).varint(frame.data.length).bytes(frame.data);
    case 'new_token':
      return writer.varint(NEW_TOKEN).varint(frame.token.length).bytes(frame.token);
    case 'stream':
      encodeStreamHeader(writer, frame.streamId, frame.offset, frame.end - frame.start, frame.fin);
      return writer.bytes(frame.bytes.subarray(frame.start, frame.end));
    case 'max_data':
      return writer.varint(MAX_DATA).varint(frame.limit);
    case 'max_stream_data':
      return writer.varint(MAX_STREAM_DATA).varint(frame.streamId).varint(frame.limit);
    case 'max_streams':
      return writer.varint(frame.unidirectional ? MAX_STREAMS_UNI : MAX_STREAMS_BIDI).varint(frame.limit);
    case 'data_blocked':
      return writer.varint(DATA_BLOCKED).varint(frame.limit);
    case 'stream_data_blocked':
      return writer.varint(STREAM_DATA_BLOCKED).varint(frame.streamId).varint(frame.limit);
    case 'streams_blocked':
      return writer.varint(frame.unidirectional ? STREAMS_BLOCKED_UNI : STREAMS_BLOCKED_BIDI).varint(frame.limit);
    case 'new_connection_id':
      encodeNewConnectionIdFields(writer.varint(NEW_CONNECTION_ID), frame);
      return writer;
    case 'retire_connection_id':
      return writer.varint(RETIRE_CONNECTION_ID).varint(frame.sequence);
    case 'path_challenge':
      return writer.varint(PATH_CHALLENGE).bytes(frame.data);
    case 'path_response':
      return writer.varint(PATH_RESPONSE).bytes(frame.data);
    case 'connection_close': {
      const reason = Buffer.from(frame.reason);
      writer.varint(frame.application ? APPLICATION_CLOSE : TRANSPORT_CLOSE).varint(frame.errorCode);
      if (!frame.application) writer.varint(PADDING); // The offending frame's type, given as unknown.
      return writer.varint(reason.length).bytes(reason);
    }
    case 'handshake_done':
      return writer.varint(HANDSHAKE_DONE);
    case 'immediate_ack':
      return writer.varint(IMMEDIATE_ACK);
    case 'datagram':
      return writer.varint(DATAGRAM_WITH_LENGTH).varint(frame.data.length).bytes(frame.data);
    case 'ack_frequency':
      writer.varint(ACK_FREQUENCY).varint(frame.sequence).varint(frame.ackElicitingThreshold);
      return writer.varint(frame.maxAckDelayUs).varint(frame.reorderingThreshold);
    default:
      throw new Error(`${frame.type} needs a multipath dialect`);
  }
}

/** The frames of draft-ietf-quic-multipath-21, section 4. */
import { TransportError } from '../../errors.js';
import { encodeFrame } from '../../wire/frame-codec.js';
import {
  decodeAckFields,
  decodeNewConnectionIdFields,
  encodeAckFields,
  encodeNewConnectionIdFields,
} from '../../wire/frame-fields.js';
import type { Frame } from '../../wire/frames.js';
import type { Reader } from '../../wire/reader.js';
import type { Writer } from '../../wire/writer.js';

/** A path ID is 32 bits of the nonce (section 2.4). */
export const HIGHEST_PATH_ID = 2 ** 32 - 1;

const PATH_ACK = 0x3e;
const PATH_ACK_ECN = 0x3f;
const PATH_ABANDON = 0x3e75;
const PATH_STATUS_BACKUP = 0x3e76;
const PATH_STATUS_AVAILABLE = 0x3e77;
const PATH_NEW_CONNECTION_ID = 0x3e78;
const PATH_RETIRE_CONNECTION_ID = 0x3e79;
const MAX_PATH_ID = 0x3e7a;
const PATHS_BLOCKED = 0x3e7b;
const PATH_CIDS_BLOCKED = 0x3e7c;

export function decodePathFrame(reader: Reader, type: number): Frame | undefined {
  switch (type) {
    case PATH_ACK:
    case PATH_ACK_ECN:
      return decodeAckFields(reader, reader.varint(), type === PATH_ACK_ECN);
    case PATH_ABANDON:
      return { type: 'path_abandon', pathId: reader.varint(), errorCode: reader.exactVarint() };
    case PATH_STATUS_BACKUP:
    case PATH_STATUS_AVAILABLE: {
      const status = type === PATH_STATUS_BACKUP ? 'backup' : 'available';
      return { type: 'path_status', pathId: reader.varint(), sequence: reader.varint(), status };
    }
    case PATH_NEW_CONNECTION_ID:
      return decodeNewConnectionIdFields(reader, reader.varint());
    case PATH_RETIRE_CONNECTION_ID:
      return { type: 'retire_connection_id', pathId: reader.varint(), sequence: reader.varint() };
    case MAX_PATH_ID: {
      const limit = reader.varint();
      if (limit > HIGHEST_PATH_ID) throw new TransportError('PROTOCOL_VIOLATION', 'MAX_PATH_ID is above 2^32 - 1');
      return { type: 'max_path_id', limit };
    }
    case PATHS_BLOCKED:
      return { type: 'paths_blocked', limit: reader.varint() };
    case PATH_CIDS_BLOCKED:
      return { type: 'path_cids_blocked', pathId: reader.varint(), nextSequence: reader.varint() };
    default:
      return undefined;
  }
}

export function encodePathFrame(writer: Writer, frame: Frame): void {
  switch (frame.type) {
    case 'ack':
      encodeAckFields(writer.varint(frame.ecn ? PATH_ACK_ECN : PATH_ACK).varint(frame.pathId), frame);
      break;
    case 'path_abandon':
      writer.varint(PATH_ABANDON).varint(frame.pathId).varint(frame.errorCode);
      break;
    case 'path_status':
      writer.varint(frame.status === 'backup' ? PATH_STATUS_BACKUP : PATH_STATUS_AVAILABLE);
      writer.varint(frame.pathId).varint(frame.sequence);
      break;
    case 'new_connection_id':
      encodeNewConnectionIdFields(writer.varint(PATH_NEW_CONNECTION_ID).varint(frame.pathId), frame);
      break;
    case 'retire_connection_id':
      writer.varint(PATH_RETIRE_CONNECTION_ID).varint(frame.pathId).varint(frame.sequence);
      break;
    case 'max_path_id':
      writer.varint(MAX_PATH_ID).varint(frame.limit);
      break;
    case 'paths_blocked':
      writer.varint(PATHS_BLOCKED).varint(frame.limit);
      break;
    case 'path_cids_blocked':
      writer.varint(PATH_CIDS_BLOCKED).varint(frame.pathId).varint(frame.nextSequence);
      break;
    default:
      encodeFrame(writer, frame);
  }
}

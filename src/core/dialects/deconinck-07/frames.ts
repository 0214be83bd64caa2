/** The frames of draft-deconinck-quic-multipath-07, section 6. Uniflow 0 keeps those of RFC 9000 (section 7). */
import { encodeFrame } from '../../wire/frame-codec.js';
import {
  decodeAckFields,
  decodeNewConnectionIdFields,
  encodeAckFields,
  encodeNewConnectionIdFields,
} from '../../wire/frame-fields.js';
import type { Frame, UniflowInfo } from '../../wire/frames.js';
import type { Reader } from '../../wire/reader.js';
import type { Writer } from '../../wire/writer.js';
import * as fields from '../signal-fields.js';

const MP_NEW_CONNECTION_ID = 0x40;
const MP_RETIRE_CONNECTION_ID = 0x41;
/** As in table 1; figure 9 has the types of ACK by mistake. */
const MP_ACK = 0x42;
const MP_ACK_ECN = 0x43;
const ADD_ADDRESS = 0x44;
const REMOVE_ADDRESS = 0x45;
const UNIFLOWS = 0x46;

export function decodeUniflowFrame(reader: Reader, type: number): Frame | undefined {
  switch (type) {
    case MP_NEW_CONNECTION_ID:
      return decodeNewConnectionIdFields(reader, reader.varint());
    case MP_RETIRE_CONNECTION_ID:
      return { type: 'retire_connection_id', pathId: reader.varint(), sequence: reader.varint() };
    case MP_ACK:
    case MP_ACK_ECN:
      return decodeAckFields(reader, reader.varint(), type === MP_ACK_ECN);
    case ADD_ADDRESS:
      return fields.decodeAddAddress(reader);
    case REMOVE_ADDRESS:
      return fields.decodeRemoveAddress(reader);
    case UNIFLOWS: {
      const [sequence, receiving, sending] = [reader.varint(), reader.varint(), reader.varint()];
      return {
        type: 'uniflows',
        sequence,
        receiving: decodeInfos(reader, receiving),
        sending: decodeInfos(reader, sending),
      };
    }
    default:
      return undefined;
  }
}

export function encodeUniflowFrame(writer: Writer, frame: Frame): void {
  if ('pathId' in frame && frame.pathId === 0) return void encodeFrame(writer, frame);
  switch (frame.type) {
    case 'new_connection_id':
      encodeNewConnectionIdFields(writer.varint(MP_NEW_CONNECTION_ID).varint(frame.pathId), frame);
      break;
    case 'retire_connection_id':
      writer.varint(MP_RETIRE_CONNECTION_ID).varint(frame.pathId).varint(frame.sequence);
      break;
    case 'ack':
      encodeAckFields(writer.varint(frame.ecn ? MP_ACK_ECN : MP_ACK).varint(frame.pathId), frame);
      break;
    case 'add_address':
      fields.encodeAddAddress(writer.varint(ADD_ADDRESS), frame);
      break;
    case 'remove_address':
      fields.encodeRemoveAddress(writer.varint(REMOVE_ADDRESS), frame);
      break;
    case 'uniflows':
      writer.varint(UNIFLOWS).varint(frame.sequence).varint(frame.receiving.length).varint(frame.sending.length);
      for (const { uniflowId, addressId } of [...frame.receiving, ...frame.sending])
        writer.varint(uniflowId).uint8(addressId);
      break;
    default:
      encodeFrame(writer, frame);
  }
}

/** A count beyond what the packet holds fails at its end, before it can cost anything. */
function decodeInfos(reader: Reader, count: number): UniflowInfo[] {
  const infos: UniflowInfo[] = [];
  while (infos.length < count) infos.push({ uniflowId: reader.varint(), addressId: reader.uint8() });
  return infos;
}

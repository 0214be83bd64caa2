/** The frames of draft-liu-multipath-quic-03, section 9. */
import { encodeFrame } from '../../wire/frame-codec.js';
import { decodeAckFields, encodeAckFields } from '../../wire/frame-fields.js';
import type { Frame } from '../../wire/frames.js';
import { DecodeError, type Reader } from '../../wire/reader.js';
import type { Writer } from '../../wire/writer.js';
import { decodeQoeSignals, encodeQoeSignals } from '../signal-fields.js';

const ACK_MP = 0xbaba00;
const ACK_MP_ECN = 0xbaba01;
const QOE_CONTROL_SIGNALS = 0xbaba02;
const PATH_STATUS = 0xbaba03;

/** By their value on the wire. The draft calls a backup "standby". */
const STATUSES = ['abandon', 'backup', 'available'] as const;

export function decodeLiuFrame(reader: Reader, type: number): Frame | undefined {
  switch (type) {
    case ACK_MP:
    case ACK_MP_ECN:
      return decodeAckFields(reader, reader.varint(), type === ACK_MP_ECN);
    case QOE_CONTROL_SIGNALS:
      return decodeQoeSignals(reader);
    case PATH_STATUS: {
      const pathId = reader.varint();
      const sequence = reader.varint();
      const status = STATUSES.at(reader.varint());
      if (!status) throw new DecodeError('the path status is unknown');
      return { type: 'path_status', pathId, sequence, status, priority: reader.varint() };
    }
    default:
      return undefined;
  }
}

export function encodeLiuFrame(writer: Writer, frame: Frame): void {
  switch (frame.type) {
    case 'ack':
      encodeAckFields(writer.varint(frame.ecn ? ACK_MP_ECN : ACK_MP).varint(frame.pathId), frame);
      break;
    case 'qoe_control_signals':
      encodeQoeSignals(writer.varint(QOE_CONTROL_SIGNALS), frame);
      break;
    case 'path_status':
      writer.varint(PATH_STATUS).varint(frame.pathId).varint(frame.sequence);
      writer.varint(STATUSES.indexOf(frame.status)).varint(frame.priority ?? 0);
      break;
    default:
      encodeFrame(writer, frame);
  }
}

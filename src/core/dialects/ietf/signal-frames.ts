/** The frames of our path signals extension (docs/protocol.md), on top of those of the draft. */
import type { Frame } from '../../wire/frames.js';
import type { Reader } from '../../wire/reader.js';
import type { Writer } from '../../wire/writer.js';
import * as fields from '../signal-fields.js';
import { decodePathFrame, encodePathFrame } from './frames.js';

const ADD_ADDRESS = 0x6d7000;
const REMOVE_ADDRESS = 0x6d7001;
const PATH_PREFERENCE = 0x6d7002;
const QOE_CONTROL_SIGNALS = 0x6d7003;

export function decodeSignalFrame(reader: Reader, type: number): Frame | undefined {
  switch (type) {
    case ADD_ADDRESS:
      return fields.decodeAddAddress(reader);
    case REMOVE_ADDRESS:
      return fields.decodeRemoveAddress(reader);
    case PATH_PREFERENCE:
      return {
        type: 'path_preference',
        pathId: reader.varint(),
        sequence: reader.varint(),
        priority: reader.uint8(),
        quotaBytes: reader.varint(),
      };
    case QOE_CONTROL_SIGNALS:
      return fields.decodeQoeSignals(reader);
    default:
      return decodePathFrame(reader, type);
  }
}

export function encodeSignalFrame(writer: Writer, frame: Frame): void {
  switch (frame.type) {
    case 'add_address':
      fields.encodeAddAddress(writer.varint(ADD_ADDRESS), frame);
      break;
    case 'remove_address':
      fields.encodeRemoveAddress(writer.varint(REMOVE_ADDRESS), frame);
      break;
    case 'path_preference':
      writer.varint(PATH_PREFERENCE).varint(frame.pathId).varint(frame.sequence);
      writer.uint8(frame.priority).varint(frame.quotaBytes);
      break;
    case 'qoe_control_signals':
      fields.encodeQoeSignals(writer.varint(QOE_CONTROL_SIGNALS), frame);
      break;
    default:
      encodePathFrame(writer, frame);
  }
}

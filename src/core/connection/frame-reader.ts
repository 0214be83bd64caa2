import { TransportError, violation } from '../errors.js';
import { AEAD_TAG_BYTES, type PacketBatch } from '../protection/cipher.js';

import { decodeFrame } from '../wire/frame-codec.js';
import type { Frame } from '../wire/frames.js';
import { LONG_RESERVED_BITS, NO_BYTES, SHORT_RESERVED_BITS } from '../wire/header.js';
import { DecodeError, Reader } from '../wire/reader.js';
import type { ConnectionParts } from './connection.js';
import type { ConnectionContext } from './context.js';
import {
  ACK_ELICITING,
  ACTIVITY,
  FRAME_RULES,
  SUBSTANTIAL,
  type FrameRule,
  type IncomingPacket,
} from './frame-handlers.js';

/** Packet numbers are doubles. No honest peer comes near this. */
const MAX_PACKET_NUMBER = 2 ** 52;

const payload = new Reader(NO_BYTES);

/**
 * Handles the frames of an opened packet, which may stand for `count` that were joined, records those for
 * acknowledgment, and returns the frames' traits.
 */
export function readFrames(
  connection: ConnectionParts,
  batch: PacketBatch,
  index: number,
  count: number,
  packet: IncomingPacket,
): number {
  const { context, termination } = connection;
  const { type, path, received, nowMs } = packet;
  const packetNumber = batch.packetNumbers[index];
  if (received.isDuplicate(packetNumber) || packetNumber > MAX_PACKET_NUMBER) return 0;
  termination.onPacketReceived(nowMs);
  const reservedBits = type === '1rtt' ? SHORT_RESERVED_BITS : LONG_RESERVED_BITS;
  if (batch.bytes[batch.start(index)] & reservedBits) throw violation('reserved header bits are set');
  payload.reset(batch.bytes, batch.payloadStart(index), batch.end(index) - AEAD_TAG_BYTES);
  if (payload.remaining === 0) throw violation('a packet has no frames');

  const traced: Frame[] | undefined = context.trace && [];
  let traits = 0;
  try {
    while (payload.remaining > 0 && termination.isOpen) {
      const frame = nextFrame(context, type);
      const rule: FrameRule = FRAME_RULES[frame.type];
      traced?.push(frame);
      if (!rule.permitted[type]) throw violation(`${frame.type} is not permitted in ${type} packets`);
      traits |= rule.traits;
      rule.handle(connection, frame, packet);
    }
  } finally {
    // The packet that ends a connection is the one most worth seeing.
    if (traced)
      context.trace?.packetReceived(path.id, type, packetNumber, batch.end(index) - batch.start(index), traced, nowMs);
  }
  received.onPacket(packetNumber, (traits & ACK_ELICITING) !== 0, packet.ecn, nowMs, count);
  path.packetsReceived += count;
  path.lastReceivedMs = nowMs;
  if (traits & SUBSTANTIAL && (type === '1rtt' || type === '0rtt')) path.lastDataMs = nowMs;
  if (traits & ACTIVITY) context.lastActivityMs = nowMs;
  return traits;
}

function nextFrame(context: ConnectionContext, packetType: IncomingPacket['type']): Frame {
  try {
    const type = payload.varint();
    const standard = decodeFrame(payload, type);
    if (standard) return standard;
    if (packetType !== '1rtt') refuseMultipathFrame(context, type, packetType);
    const frame = context.dialect?.decodeFrame(payload, type);
    if (!frame) throw new DecodeError(`its type 0x${type.toString(16)} is unknown`);
    return frame;
  } catch (error) {
    throw error instanceof DecodeError
      ? new TransportError('FRAME_ENCODING_ERROR', `malformed frame: ${error.message}`)
      : error;
  }
}

/** Such a frame can come before a dialect is agreed, and each has its own error for it. */
function refuseMultipathFrame(context: ConnectionContext, type: number, packetType: string): void {
  const dialect = context.possibleDialects.find((each) => each.decodeFrame(payload, type));
  if (dialect)
    throw new TransportError(dialect.violationCode, `a multipath frame is not permitted in ${packetType} packets`);
}

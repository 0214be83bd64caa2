import { AEAD_TAG_BYTES, type PacketBatch } from '../protection/cipher.js';
import { FILLING_STREAM_TYPE } from '../wire/frame-codec.js';
import { NO_BYTES } from '../wire/header.js';
import { Reader } from '../wire/reader.js';

/** The frame's type, the longest stream ID and the longest offset. */
const MAX_FRAME_HEADER_BYTES = 1 + 8 + 8;

const payload = new Reader(NO_BYTES);

/**
 * Most packets of a bulk transfer hold one STREAM frame that goes on where the last one ended. As a network card does
 * for TCP, this moves the data of such packets, from `first` up to `to`, behind that of the first and lengthens it.
 * Returns how many packets the first now stands for.
 */
export function joinStreamPackets(batch: PacketBatch, first: number, to: number): number {
  if (first + 1 >= to || !startsFillingFrame(batch, first)) return 1;
  const { bytes, packetNumbers, authentic } = batch;
  const streamId = payload.varint();
  let offset = payload.varint() + payload.remaining;
  let dataEnd = payload.end;
  let next = first + 1;
  for (; next < to && authentic[next] && packetNumbers[next] === packetNumbers[next - 1] + 1; next++) {
    const isAlike = bytes[batch.start(next)] === bytes[batch.start(first)] && batch.start(next) === batch.end(next - 1);
    if (!isAlike || !startsFillingFrame(batch, next)) break;
    if (payload.varint() !== streamId || payload.varint() !== offset) break;
    bytes.copyWithin(dataEnd, payload.offset, payload.end);
    dataEnd += payload.remaining;
    offset += payload.remaining;
  }
  batch.setEnd(first, dataEnd + AEAD_TAG_BYTES);
  return next - first;
}

/** Leaves `payload` behind the frame's type. */
function startsFillingFrame(batch: PacketBatch, index: number): boolean {
  payload.reset(batch.bytes, batch.payloadStart(index), batch.end(index) - AEAD_TAG_BYTES);
  return payload.remaining > MAX_FRAME_HEADER_BYTES && payload.uint8() === FILLING_STREAM_TYPE;
}

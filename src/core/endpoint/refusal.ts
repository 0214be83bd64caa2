import type { CipherProvider } from '../protection/cipher.js';
import { AEAD_TAG_BYTES, PacketBatch } from '../protection/cipher.js';
import { initialKeys } from '../protection/packet-keys.js';
import { encodeFrame } from '../wire/frame-codec.js';
import { encodeLongHeader, NO_BYTES, setLongHeaderLength, type LongHeader } from '../wire/header.js';
import { Writer } from '../wire/writer.js';

/** Answers a client's Initial packet with CONNECTION_CLOSE, keeping no state (RFC 9000, sections 5.2.2 and 8.1.2). */
export function encodeRefusal(ciphers: CipherProvider, initial: LongHeader, errorCode: number): Buffer {
  const { version, destinationId, sourceId } = initial;
  const writer = new Writer(Buffer.alloc(128));
  encodeLongHeader(
    writer,
    { type: 'initial', version, destinationId: sourceId, sourceId: destinationId, token: NO_BYTES },
    0,
  );
  const packetNumberStart = writer.skip(1);
  encodeFrame(writer, { type: 'connection_close', application: false, errorCode, reason: '' }).skip(AEAD_TAG_BYTES);
  setLongHeaderLength(writer.buffer, packetNumberStart, writer.offset);

  const batch = new PacketBatch(writer.buffer);
  batch.add(0, packetNumberStart, packetNumberStart + 1, writer.offset, 0);
  const keys = initialKeys(ciphers, version, destinationId, 'server');
  keys.payload.seal(batch, 0);
  keys.header.protect(batch);
  return writer.written();
}

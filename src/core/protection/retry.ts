import { createCipheriv } from 'node:crypto';
import { encodeLongHeader, RETRY_TAG_BYTES, type LongHeader } from '../wire/header.js';
import type { Version } from '../wire/versions.js';
import { Writer } from '../wire/writer.js';

/** RFC 9001, section 5.8. */
function integrityTag(version: Version, originalDestinationId: Buffer, packet: Buffer): Buffer {
  const cipher = createCipheriv('aes-128-gcm', version.retryKey, version.retryNonce);
  cipher.setAAD(Buffer.concat([Buffer.of(originalDestinationId.length), originalDestinationId, packet]));
  cipher.final();
  return cipher.getAuthTag();
}

export function encodeRetry(header: Omit<LongHeader, 'type'>, originalDestinationId: Buffer): Buffer {
  const writer = new Writer(Buffer.allocUnsafe(64 + header.token.length));
  encodeLongHeader(writer, { ...header, type: 'retry' }, 0x0f);
  return writer.bytes(integrityTag(header.version, originalDestinationId, writer.written())).written();
}

export function isAuthenticRetry(version: Version, originalDestinationId: Buffer, packet: Buffer): boolean {
  const expected = integrityTag(version, originalDestinationId, packet.subarray(0, -RETRY_TAG_BYTES));
  return expected.equals(packet.subarray(-RETRY_TAG_BYTES));
}

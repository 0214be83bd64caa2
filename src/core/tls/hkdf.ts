import { Writer } from '../wire/writer.js';
import { hmac, type HashName } from './hmac.js';

export function hkdfExtract(hash: HashName, salt: Buffer, ikm: Buffer): Buffer {
  return hmac(hash, salt, ikm);
}

/**
 * HKDF-Expand-Label (RFC 8446, section 7.1). Node's `hkdfSync` always extracts first, so this is the single HMAC that
 * HKDF-Expand comes to for up to one hash length of output. Neither TLS nor QUIC asks for more.
 */
export function hkdfExpandLabel(
  hash: HashName,
  secret: Buffer,
  label: string,
  context: Buffer,
  length: number,
): Buffer {
  const output = hmac(hash, secret, encodeInfo(label, context, length), length);
  if (output.length < length) throw new RangeError(`cannot expand to more than ${output.length} bytes`);
  return output;
}

function encodeInfo(label: string, context: Buffer, length: number): Buffer {
  const fullLabel = `tls13 ${label}`;
  const writer = new Writer(Buffer.allocUnsafe(5 + fullLabel.length + context.length));
  writer.uint(length, 2).uint8(fullLabel.length);
  for (let at = 0; at < fullLabel.length; at++) writer.uint8(fullLabel.charCodeAt(at));
  // The last byte is the block counter (RFC 5869, section 2.3).
  return writer.uint8(context.length).bytes(context).uint8(1).buffer;
}

import { createHmac } from 'node:crypto';
import { Writer } from '../wire/writer.js';

export type HashName = 'sha256' | 'sha384';

export function hkdfExtract(hash: HashName, salt: Buffer, ikm: Buffer): Buffer {
  return createHmac(hash, salt).update(ikm).digest();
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
  const block = createHmac(hash, secret)
    .update(encodeInfo(label, context, length))
    .digest('binary');
  if (length > block.length) throw new RangeError(`cannot expand to more than ${block.length} bytes`);
  // A Buffer from `digest` has memory outside the heap, which costs as much as the HMAC. A small one from `alloc` has not.
  const output = Buffer.alloc(length);
  for (let at = 0; at < length; at++) output[at] = block.charCodeAt(at);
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

import { createHmac } from 'node:crypto';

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
  const fullLabel = `tls13 ${label}`;
  const info = Buffer.allocUnsafe(5 + fullLabel.length + context.length);
  let offset = info.writeUInt16BE(length);
  offset = info.writeUInt8(fullLabel.length, offset);
  offset += info.write(fullLabel, offset, 'latin1');
  offset = info.writeUInt8(context.length, offset);
  offset += context.copy(info, offset);
  info.writeUInt8(1, offset); // The block counter (RFC 5869, section 2.3).

  const block = createHmac(hash, secret).update(info).digest();
  if (length > block.length) throw new RangeError(`cannot expand to more than ${block.length} bytes`);
  return block.subarray(0, length);
}

/** The presentation language of RFC 8446, section 3. */
import { DecodeError, Reader } from '../wire/reader.js';
import { Writer } from '../wire/writer.js';

export const EMPTY: Buffer = Buffer.alloc(0);

type PrefixBytes = 1 | 2 | 3;

export function uint(bytes: number, value: number): Buffer {
  const encoded = Buffer.allocUnsafe(bytes);
  encoded.writeUIntBE(value, 0, bytes);
  return encoded;
}

/** The parts, one after another, behind their total length. */
export function vector(prefixBytes: PrefixBytes, ...parts: readonly Buffer[]): Buffer {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  const encoded = Buffer.allocUnsafe(prefixBytes + length);
  const writer = new Writer(encoded, encoded.writeUIntBE(length, 0, prefixBytes));
  for (const part of parts) writer.bytes(part);
  return encoded;
}

export function uint16Vector(prefixBytes: PrefixBytes, values: readonly number[]): Buffer {
  const writer = new Writer(Buffer.allocUnsafe(2 * values.length));
  for (const value of values) writer.uint(value, 2);
  return vector(prefixBytes, writer.buffer);
}

export function readUint(reader: Reader, bytes: number): number {
  return reader.buffer.readUIntBE(reader.skip(bytes), bytes);
}

export function readVector(reader: Reader, prefixBytes: PrefixBytes, minBytes = 0): Buffer {
  const length = readUint(reader, prefixBytes);
  if (length < minBytes) throw new DecodeError('a vector is too short');
  return reader.view(length);
}

export function readList<T>(
  reader: Reader,
  prefixBytes: PrefixBytes,
  minBytes: number,
  readItem: (reader: Reader) => T,
): T[] {
  const list = new Reader(readVector(reader, prefixBytes, minBytes));
  const items: T[] = [];
  while (list.remaining > 0) items.push(readItem(list));
  return items;
}

export function readUint16List(reader: Reader, prefixBytes: PrefixBytes): number[] {
  return readList(reader, prefixBytes, 2, (list) => list.uint16());
}

/** Reads a structure that must fill `bytes` exactly. */
export function decode<T>(bytes: Buffer, read: (reader: Reader) => T): T {
  const reader = new Reader(bytes);
  const value = read(reader);
  reader.expectEnd();
  return value;
}

import { DecodeError, Reader } from '../../core/wire/reader.js';
import type { Writer } from '../../core/wire/writer.js';
import { ConnectionError, type ErrorName } from '../errors.js';
import { decodeHuffman, encodeHuffman, huffmanBytes } from './huffman.js';

/** The most that a prefixed integer takes: its first byte and 62 bits in groups of seven. */
export const MAX_INTEGER_BYTES = 10;

/** Input that more bytes may yet complete. */
class IncompleteError extends DecodeError {}

function need(reader: Reader, bytes: number): Reader {
  if (reader.remaining < bytes) throw new IncompleteError('input is cut short');
  return reader;
}

/** The next byte, whose high bits say what follows and whose low bits start an integer. */
export function peek(reader: Reader): number {
  return need(reader, 1).buffer[reader.offset];
}

/** RFC 7541, section 5.1. Values above 2^53 are rounded: none of them names anything that can exist. */
export function readInteger(reader: Reader, prefixBits: number): number {
  const mask = (1 << prefixBits) - 1;
  let value = need(reader, 1).uint8() & mask;
  if (value < mask) return value;
  for (let bytes = 1, scale = 1; bytes < MAX_INTEGER_BYTES; bytes++, scale *= 128) {
    const byte = need(reader, 1).uint8();
    value += (byte & 0x7f) * scale;
    if (byte < 0x80) return value;
  }
  throw new DecodeError('an integer is too long');
}

export function writeInteger(writer: Writer, pattern: number, prefixBits: number, value: number): void {
  const mask = (1 << prefixBits) - 1;
  writer.uint8(pattern | Math.min(value, mask));
  if (value < mask) return;
  for (value -= mask; value >= 0x80; value = Math.floor(value / 0x80)) writer.uint8((value % 0x80) | 0x80);
  writer.uint8(value);
}

/** RFC 9204, section 4.1.2. The prefix includes the Huffman flag. */
export function readString(reader: Reader, prefixBits: number, maxEncodedBytes = Infinity): string {
  const isHuffman = peek(reader) & (1 << (prefixBits - 1));
  const length = readInteger(reader, prefixBits - 1);
  if (length > maxEncodedBytes) throw new DecodeError('a string is too long');
  const start = need(reader, length).skip(length);
  const { buffer, offset } = reader;
  return isHuffman ? decodeHuffman(buffer, start, offset) : buffer.toString('latin1', start, offset);
}

export function writeString(writer: Writer, pattern: number, prefixBits: number, text: string): void {
  const encodedBytes = huffmanBytes(text);
  if (encodedBytes < text.length) {
    writeInteger(writer, pattern | (1 << (prefixBits - 1)), prefixBits - 1, encodedBytes);
    encodeHuffman(writer, text);
  } else {
    writeInteger(writer, pattern, prefixBits - 1, text.length);
    for (let at = 0; at < text.length; at++) writer.uint8(text.charCodeAt(at));
  }
}

/** Cuts an encoder or decoder stream into instructions. `execute` must read all of one before it acts on it. */
export class InstructionReader {
  private partial: Buffer | undefined;

  constructor(
    private readonly errorName: ErrorName,
    private readonly execute: (reader: Reader) => void,
  ) {}

  push(chunk: Buffer): void {
    const reader = new Reader(this.partial ? Buffer.concat([this.partial, chunk]) : chunk);
    this.partial = undefined;
    let start = 0;
    try {
      for (; reader.remaining > 0; start = reader.offset) this.execute(reader);
    } catch (error) {
      if (error instanceof IncompleteError) this.partial = reader.buffer.subarray(start);
      else throw error instanceof DecodeError ? new ConnectionError(this.errorName, error.message) : error;
    }
  }
}

/** Where an encoder or decoder puts its instructions. */
export interface InstructionSink {
  /** A writer with room for this many bytes. What is written to it in this tick is sent. */
  reserve(bytes: number): Writer;
}

import { isAnyArrayBuffer } from 'node:util/types';
import { invalidArgument } from './errors.js';

export type BufferSource = ArrayBufferView | ArrayBuffer;

/** A view of the same memory. */
export function toBytes(source: BufferSource): Buffer {
  if (ArrayBuffer.isView(source)) return Buffer.from(source.buffer, source.byteOffset, source.byteLength);
  if (isAnyArrayBuffer(source)) return Buffer.from(source);
  throw invalidArgument('expected an ArrayBuffer or a view of one, such as a Uint8Array');
}

/**
 * Walks DER with the strict decoder of @noble/curves. Schema libraries take some 70 ms to load and warm up, more
 * than the round trip in which a client has to be ready.
 */
import type * as Noble from '@noble/curves/abstract/der.js';
import { lazy, loadLibrary } from '../../lazy.js';

export const Tag = {
  BOOLEAN: 0x01,
  INTEGER: 0x02,
  BIT_STRING: 0x03,
  OCTET_STRING: 0x04,
  OBJECT_IDENTIFIER: 0x06,
  UTF8_STRING: 0x0c,
  BMP_STRING: 0x1e,
  SEQUENCE: 0x30,
} as const;

/** The tag of a constructed field `[n]`. */
export const contextTag = (n: number): number => 0xa0 | n;

export interface Element {
  readonly tag: number;
  readonly contents: Buffer;
}

const loadDerDecoder = lazy(() => (loadLibrary('@noble/curves/abstract/der.js') as typeof Noble).DER);

/** The elements that stand one after another in `bytes`. */
export function elements(bytes: Buffer): Element[] {
  const found: Element[] = [];
  for (let rest = bytes; rest.length > 0;) {
    const { v: contents, l: leftover } = loadDerDecoder()._tlv.decode(rest[0], rest);
    const end = rest.length - leftover.length;
    found.push({ tag: rest[0], contents: rest.subarray(end - contents.length, end) });
    rest = rest.subarray(end);
  }
  return found;
}

export function contentsOf(element: Element | undefined, tag: number): Buffer {
  if (element?.tag !== tag) throw new RangeError('a field is missing or of the wrong type');
  return element.contents;
}

/** The contents of the only element in `bytes`. */
export function unwrap(bytes: Buffer, tag: number): Buffer {
  const found = elements(bytes);
  if (found.length > 1) throw new RangeError('a field has bytes left over');
  return contentsOf(found.at(0), tag);
}

export function members(sequence: Element | undefined): Element[] {
  return elements(contentsOf(sequence, Tag.SEQUENCE));
}

/** Object identifiers are only ever compared, so they stay in their encoded form, as hex. */
export function oid(element: Element | undefined): string {
  return contentsOf(element, Tag.OBJECT_IDENTIFIER).toString('hex');
}

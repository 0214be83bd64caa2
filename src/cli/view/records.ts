import { createReadStream } from 'node:fs';
import { TextDecoder } from 'node:util';
import { isMapping } from '../../sim/lab/field.js';
import { encodingOf } from '../../core/text-encoding.js';
import { failure } from '../errors.js';

export type Json = Readonly<Record<string, unknown>>;

const RECORD_SEPARATOR = '\u001e';
const MAX_RECORD_CHARACTERS = 2 ** 24;

/** A log may hold anything. These give what is wanted, or something harmless. */
export const objectOf = (value: unknown): Json => (isMapping(value) ? value : {});
export const listOf = (value: unknown): readonly unknown[] => (Array.isArray(value) ? value : []);
export const textOf = (value: unknown): string => (typeof value === 'string' ? value.slice(0, 300) : '');
export const numberOf = (value: unknown): number | undefined =>
  typeof value === 'number' && value >= 0 && value < 2 ** 53 ? value : undefined;

/** Reads a JSON text sequence (RFC 7464), or JSON lines. A record that is damaged or cut off comes as undefined. */
export async function readRecords(file: string, onRecord: (record: Json | undefined) => void): Promise<void> {
  let decoder: TextDecoder | undefined;
  let separator: string | undefined;
  let rest = '';
  const take = (text: string): void => {
    if (text.trim() !== '') onRecord(parse(text));
  };
  try {
    for await (const chunk of createReadStream(file, { highWaterMark: 2 ** 20 }) as AsyncIterable<Buffer>) {
      decoder ??= new TextDecoder(encodingOf(chunk));
      const text = rest + decoder.decode(chunk, { stream: true });
      separator ??= text.includes(RECORD_SEPARATOR) ? RECORD_SEPARATOR : '\n';
      const records = text.split(separator);
      rest = records.pop() ?? '';
      if (rest.length > MAX_RECORD_CHARACTERS) rest = '!';
      for (const record of records) take(record);
    }
  } catch (error) {
    throw failure(`cannot read ${file}`, error);
  }
  take(rest);
}

function parse(text: string): Json | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isMapping(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

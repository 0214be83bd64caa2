import { readFileSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { printable, QuicError } from '../core/errors.js';

export function scenarioError(message: string, cause?: unknown): QuicError {
  return new QuicError('ERR_QUIC_SCENARIO', printable(message), { cause });
}

/** Text that starts in ASCII shows UTF-16 by its zero bytes, even without a byte-order mark. */
export function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first > 0 && second === 0)) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || (first === 0 && second > 0) ? 'utf-16be' : 'utf-8';
}

/** The text has no byte-order mark, and its lines end in a line feed. */
export function readTextFile(file: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(file);
  } catch (error) {
    const { errno = 0, message } = error as NodeJS.ErrnoException;
    throw scenarioError(`cannot read ${file}: ${getSystemErrorMap().get(errno)?.[1] ?? message}`, error);
  }
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes).replace(/\r\n?/g, '\n');
  } catch (error) {
    throw scenarioError(`${file} must be text in UTF-8 or UTF-16`, error);
  }
}

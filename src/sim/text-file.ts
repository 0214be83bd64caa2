import { readFileSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { printable, QuicError } from '../core/errors.js';
import { encodingOf } from '../core/text-encoding.js';

export function scenarioError(message: string, cause?: unknown): QuicError {
  return new QuicError('ERR_QUIC_SCENARIO', printable(message), { cause });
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

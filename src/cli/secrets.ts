import { randomUUID } from 'node:crypto';
import { linkSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { encodingOf } from '../core/text-encoding.js';
import { attempt, errorCode } from './errors.js';

export function readInput(file: string): Buffer {
  return attempt(`cannot read ${file}`, () => readFileSync(file));
}

/** The file appears whole and for its owner alone. Returns false, and leaves it as it is, if there is one already. */
export function createSecretFile(file: string, text: string): boolean {
  const partial = `${file}.${randomUUID()}`;
  writeFileSync(partial, text, { mode: 0o600, flag: 'wx', flush: true });
  try {
    linkSync(partial, file);
    return true;
  } catch (error) {
    if (errorCode(error) === 'EEXIST') return false;
    throw error;
  } finally {
    rmSync(partial, { force: true });
  }
}

/** The decoder drops a byte-order mark. */
export function readText(file: string): string {
  const bytes = readInput(file);
  return new TextDecoder(encodingOf(bytes)).decode(bytes);
}

/** No message may quote the file. */
export function readToken(file: string): string {
  const token = readText(file).trim();
  if (token === '') throw new Error(`the token file ${file} is empty`);
  if (!/^[!-~]{1,1024}$/.test(token))
    throw new Error(`the token file ${file} must hold one word of at most 1024 ASCII characters`);
  return token;
}

/** The first line, as OpenSSL reads it: spaces count. */
export function readPassphrase(file: string): string {
  return readText(file).split(/[\r\n]/, 1)[0];
}

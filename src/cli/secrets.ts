import { randomUUID } from 'node:crypto';
import { linkSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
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

/** Windows tools write a byte-order mark, and PowerShell's `>` writes UTF-16. The decoder drops the mark. */
function readText(file: string): string {
  const bytes = readInput(file);
  if (bytes[0] === 0xfe && bytes[1] === 0xff && bytes.length % 2 === 0) bytes.swap16();
  const encoding = bytes[0] === 0xff && bytes[1] === 0xfe ? 'utf-16le' : 'utf-8';
  return new TextDecoder(encoding).decode(bytes);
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

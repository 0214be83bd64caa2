import { accessSync, constants, existsSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { attempt, UsageError } from '../errors.js';

/** Finds out before the work what would keep its result from being written, and protects the files that it reads. */
export function checkWritable(file: string, inputs: readonly string[]): void {
  const identity = (name: string): string => {
    const { dev, ino } = statSync(name, { bigint: true });
    return `${dev} ${ino}`;
  };
  const exists = existsSync(file);
  if (exists && statSync(file).isDirectory()) throw new UsageError(`${file} is a directory; name a file for the page`);
  if (exists && inputs.some((input) => existsSync(input) && identity(input) === identity(file)))
    throw new UsageError(`${file} is an input; name another file for the page`);
  attempt(`cannot write ${file}`, () => accessSync(exists ? file : dirname(file), constants.W_OK));
}

export function writeOutput(file: string, page: string): void {
  attempt(`cannot write ${file}`, () => writeFileSync(file, page));
}

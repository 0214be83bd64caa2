import { constants, createWriteStream, fstatSync, openSync, realpathSync, statSync } from 'node:fs';
import { Socket } from 'node:net';
import { join } from 'node:path';
import type { Writable } from 'node:stream';
import { isatty } from 'node:tty';
import { attempt, UsageError } from '../errors.js';
import type { Download, Resumption } from './downloader.js';
import { nameFromUrl } from './file-name.js';
import { PartialFile } from './partial-file.js';

/** Where a download goes. */
export interface Output {
  readonly name: string;
  readonly isStandardOutput?: boolean;
  readonly isTerminal?: boolean;
  readonly resumption?: Resumption | undefined;
  begin(download: Download): Writable;
  /** Everything has been written. */
  commit(): Promise<void>;
  /** Resolves to whether something was kept for a later attempt. */
  abandon(): Promise<boolean>;
}

export function openOutput(given: string | undefined, url: URL, resume: boolean): Output {
  if (given === '-' || given === '/dev/stdout') {
    if (resume) throw new UsageError('--continue needs a file to write to');
    // Node writes to a pipe without blocking, but to a file in a way that would hold up the connection.
    const stats = fstatSync(1);
    const sink = stats.isFIFO() || stats.isSocket() || isatty(1) ? process.stdout : fileSink(1);
    return { ...directOutput('standard output', sink), isStandardOutput: true, isTerminal: isatty(1) };
  }
  const name = given ?? nameFromUrl(url);
  const what = `cannot write ${name}`;
  const stats = attempt(what, () => statSync(name, { throwIfNoEntry: false }));
  if (!stats && name.endsWith('/')) throw new Error(`${what}: no such directory`);
  if (!stats) return new PartialFile(name, name, url, resume);
  // The file that a symbolic link names is replaced, and not the link.
  if (stats.isFile()) return new PartialFile(name, realpathSync(name), url, resume, stats.mode);
  if (stats.isDirectory()) {
    if (given === undefined) throw new Error(`${what}: it is a directory`);
    return openOutput(join(name, nameFromUrl(url)), url, resume);
  }
  if (resume) throw new UsageError(`--continue needs a regular file, which ${name} is not`);
  const fd = attempt(what, () => openSync(name, constants.O_WRONLY));
  return directOutput(name, stats.isFIFO() ? new Socket({ fd, readable: false }) : fileSink(fd));
}

function fileSink(fd: number): Writable {
  return createWriteStream('', { fd, autoClose: false });
}

/** A pipe or a device, which has no name to give to a partial file and cannot take back what it got. */
function directOutput(name: string, sink: Writable): Output {
  return {
    name,
    begin: () => sink,
    commit: () => Promise.resolve(),
    abandon() {
      sink.destroy();
      return Promise.resolve(false);
    },
  };
}

import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { Writable } from 'node:stream';
import { attempt, failure } from '../errors.js';
import type { Download, Resumption } from './downloader.js';
import { MAX_NAME_BYTES, truncate } from './file-name.js';
import type { Output } from './output.js';

/** What is stored beside a partial file. One that cannot be understood means starting again. */
interface ResumeRecord {
  version: 1;
  /** A hash, because a URL may hold a secret. */
  urlSha256: string;
  validator: string;
  totalBytes: number | undefined;
}

const DATA_SUFFIX = '.mpquic-part';
const RECORD_SUFFIX = '.mpquic-part.json';

const sha256 = (text: string): string => createHash('sha256').update(text).digest('hex');

/** A regular file, which gets its name only when it is whole. */
export class PartialFile implements Output {
  readonly resumption: Resumption | undefined;
  private readonly dataPath: string;
  private readonly recordPath: string;
  private readonly urlSha256: string;
  private opened: { sink: fs.WriteStream; stats: fs.Stats; isResumable: boolean } | undefined;

  /** `mode` is that of the file to be replaced, which the new one takes over. */
  constructor(
    readonly name: string,
    private readonly path: string,
    url: URL,
    resume: boolean,
    private readonly mode?: number,
  ) {
    const stem = join(dirname(path), shortened(basename(path)));
    this.dataPath = stem + DATA_SUFFIX;
    this.recordPath = stem + RECORD_SUFFIX;
    this.urlSha256 = sha256(url.origin + url.pathname + url.search);
    attempt(`cannot write ${name}`, () => fs.accessSync(dirname(path), fs.constants.W_OK));
    this.resumption = resume ? this.findResumption() : undefined;
  }

  begin({ offset, validator, totalBytes }: Download): Writable {
    return attempt(`cannot write ${this.name}`, () => {
      const fd = offset > 0 ? this.reopen(offset) : this.create(validator, totalBytes);
      const sink = fs.createWriteStream('', { fd, start: offset });
      this.opened = { sink, stats: fs.fstatSync(fd), isResumable: validator !== undefined };
      return sink;
    });
  }

  async commit(): Promise<void> {
    // Network file systems report a failed write only when the file is closed.
    const error = await this.close();
    if (error) throw failure(`cannot write ${this.name}`, error);
    if (!this.ownStats()) throw new Error(`cannot write ${this.name}: another program took over ${this.dataPath}`);
    attempt(`cannot write ${this.name}`, () => fs.renameSync(this.dataPath, this.path));
    fs.rmSync(this.recordPath, { force: true });
  }

  async abandon(): Promise<boolean> {
    await this.close();
    const stats = this.ownStats();
    if (!stats) return false;
    if (stats.size > 0 && this.opened?.isResumable) return true;
    this.remove();
    return false;
  }

  private findResumption(): Resumption | undefined {
    try {
      const record = JSON.parse(fs.readFileSync(this.recordPath, 'utf8')) as Partial<ResumeRecord>;
      const { version, urlSha256, validator, totalBytes } = record;
      const stats = fs.lstatSync(this.dataPath);
      const fits = version === 1 && urlSha256 === this.urlSha256 && typeof validator === 'string' && stats.isFile();
      // A range cannot be empty, so the last byte of a complete file is fetched again.
      const offset = stats.size === totalBytes ? stats.size - 1 : stats.size;
      return fits && offset > 0 && /^[ -~]+$/.test(validator) ? { offset, validator, totalBytes } : undefined;
    } catch {
      return undefined;
    }
  }

  /** New files, so that nothing is written through a link that someone left under these names. */
  private create(validator: string | undefined, totalBytes: number | undefined): number {
    this.remove();
    if (validator !== undefined) {
      const record: ResumeRecord = { version: 1, urlSha256: this.urlSha256, validator, totalBytes };
      try {
        fs.writeFileSync(this.recordPath, `${JSON.stringify(record)}\n`, { flag: 'wx' });
      } catch (error) {
        this.remove();
        throw error;
      }
    }
    return fs.openSync(this.dataPath, 'wx', ((this.mode ?? 0o666) & 0o777) | 0o200);
  }

  private reopen(offset: number): number {
    const fd = fs.openSync(this.dataPath, fs.constants.O_WRONLY | fs.constants.O_NOFOLLOW);
    if (fs.fstatSync(fd).size < offset) throw new Error(`another program took over ${this.dataPath}`);
    return fd;
  }

  private close(): Promise<Error | null | undefined> {
    const sink = this.opened?.sink;
    return new Promise((resolve) => {
      if (!sink || sink.closed) resolve(sink?.errored);
      else sink.once('close', () => resolve(sink.errored)).end();
    });
  }

  /** A second download to the same name replaces the partial file. Ours must then not rename or remove it. */
  private ownStats(): fs.Stats | undefined {
    const stats = fs.lstatSync(this.dataPath, { throwIfNoEntry: false });
    return stats?.ino === this.opened?.stats.ino ? stats : undefined;
  }

  private remove(): void {
    for (const path of [this.dataPath, this.recordPath]) fs.rmSync(path, { force: true });
  }
}

/** Leaves room for the suffixes. */
function shortened(name: string): string {
  const maxBytes = MAX_NAME_BYTES - RECORD_SUFFIX.length;
  return Buffer.byteLength(name) <= maxBytes ? name : truncate(name, maxBytes - 16) + sha256(name).slice(0, 16);
}

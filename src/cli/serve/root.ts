import { existsSync, lstatSync, realpathSync, statSync, type BigIntStats } from 'node:fs';
import { opendir, realpath } from 'node:fs/promises';
import { join, relative, sep } from 'node:path';
import { failure } from '../errors.js';
import { notFound, Refusal } from './refusal.js';

export interface Entry {
  /** With no symbolic link in it. */
  readonly path: string;
  readonly stats: BigIntStats;
}

export interface Target {
  readonly segments: readonly string[];
  readonly endsInSlash: boolean;
}

/** Windows also takes a backslash as a separator, a colon for a stream, and drops a final dot or space. */
const FORBIDDEN = process.platform === 'win32' ? /^\.|[/\0\\:]|[. ]$/ : /^\.|[/\0]/;

/** Decodes a request's path, once. `..` is refused like every name that starts with a dot. */
export function parseTarget(url: string): Target {
  const [path] = url.split('?', 1);
  if (!path.startsWith('/')) throw new Refusal(400, 'the path must start with a slash');
  let segments;
  try {
    // Clients may send UTF-8 unescaped, and it arrives as Latin-1.
    segments = Buffer.from(path, 'latin1').toString().split('/').filter(Boolean).map(decodeURIComponent);
  } catch {
    throw new Refusal(400, 'the path is not percent-encoded UTF-8');
  }
  if (segments.some((segment) => FORBIDDEN.test(segment))) throw notFound();
  return { segments, endsInSlash: path.endsWith('/') };
}

/**
 * The directory that is served, and the one place that decides what is in it. Look-ups are synchronous: they take
 * microseconds, where each trip through the thread pool would wait for a turn of a busy event loop.
 */
export class Root {
  private constructor(
    private readonly path: string,
    private readonly secrets: readonly string[],
  ) {}

  /** `secretFiles` are the server's own, which stay hidden even if they lie in the directory. */
  static async open(directory: string, secretFiles: readonly (string | undefined)[]): Promise<Root> {
    try {
      const path = await realpath(directory);
      await (await opendir(path)).close();
      // A secret that came through a pipe has no path.
      const files = secretFiles
        .filter((file) => file !== undefined)
        .filter((file) => existsSync(file) && statSync(file).isFile());
      return new Root(path, await Promise.all(files.map((file) => realpath(file))));
    } catch (error) {
      throw failure(`cannot serve ${directory}`, error);
    }
  }

  /** A regular file or a directory. Links are followed only to what could be asked for by its own name. */
  find(segments: readonly string[]): Entry | undefined {
    try {
      const path = realpathSync.native(join(this.path, ...segments));
      if (!this.exposes(path)) return undefined;
      const stats = lstatSync(path, { bigint: true });
      return stats.isFile() || stats.isDirectory() ? { path, stats } : undefined;
    } catch {
      return undefined;
    }
  }

  /** Whether a path with no links in it may be read or written. */
  exposes(path: string): boolean {
    const inner = relative(this.path, path);
    const isInside = join(this.path, inner) === path && !inner.split(sep).some((name) => FORBIDDEN.test(name));
    return isInside && !this.secrets.includes(path);
  }

  /** What a directory shows, in no order. */
  async *list(segments: readonly string[]): AsyncGenerator<{ name: string; stats: BigIntStats }> {
    for await (const { name } of await opendir(join(this.path, ...segments))) {
      const entry = FORBIDDEN.test(name) ? undefined : this.find([...segments, name]);
      if (entry) yield { name, stats: entry.stats };
    }
  }

  async someFileName(): Promise<string | undefined> {
    for await (const { name, stats } of this.list([])) if (stats.isFile()) return name;
    return undefined;
  }
}

import { isatty, type WriteStream } from 'node:tty';
import { printable } from '../core/errors.js';
import type { Connection, Path } from '../index.js';
import { formatRate, formatSize } from './values.js';

/** A transfer as it stands. */
export interface Transfer {
  readonly name: string;
  readonly connection: Connection;
  readonly direction: 'bytesReceived' | 'bytesSent';
  readonly totalBytes: number | undefined;
  doneBytes(): number;
  /** By default a path goes by its interface and address. */
  pathName?(path: Path): string;
}

export const REDRAW_MS = 200;
const RATE_WINDOW_MS = 1000;
const BAR_COLUMNS = 20;
const NAME_COLUMNS = 24;
/** With wrapping off, a line of any width or script takes one row, so the cursor can find its way back. */
const WRAP_OFF = '\x1b[?7l';
const WRAP_ON = '\x1b[?7h';
const ERASE_LINE = '\x1b[2K';
const ERASE_BELOW = '\x1b[J';

export function isTerminal(descriptor: number): boolean {
  return isatty(descriptor) && process.env.TERM !== 'dumb';
}

/** The recent rate of a growing count. */
export class RateMeter {
  private readonly samples: { atMs: number; bytes: number }[];

  constructor(atMs: number, bytes: number) {
    this.samples = [{ atMs, bytes }];
  }

  read(atMs: number, bytes: number): string {
    const { samples } = this;
    while (samples.length > 1 && atMs - samples[1].atMs >= RATE_WINDOW_MS) samples.shift();
    samples.push({ atMs, bytes });
    return formatRate(bytes - samples[0].bytes, atMs - samples[0].atMs);
  }
}

/** Rows at the foot of a terminal, each drawing of which replaces the one before. */
export class LiveRows {
  private drawnRows = 0;

  constructor(private readonly terminal: WriteStream) {}

  draw(rows: readonly string[]): void {
    const shown = rows.slice(0, Math.max(1, (this.terminal.rows || Infinity) - 1));
    const back = this.drawnRows > 0 ? `\x1b[${this.drawnRows}A` : '';
    const text = shown.map((row) => `\r${ERASE_LINE}${row}\n`).join('');
    this.terminal.write(back + WRAP_OFF + text + WRAP_ON + ERASE_BELOW);
    this.drawnRows = shown.length;
  }
}

/** Keeps a line for a transfer, and one for each of its paths, up to date on a terminal. */
export class Progress {
  private readonly startMs = performance.now();
  private readonly startBytes: number;
  private readonly meter: RateMeter;
  private readonly paths = new Map<Path, RateMeter>();
  private readonly timer: NodeJS.Timeout;
  private readonly rows: LiveRows;

  constructor(
    terminal: WriteStream,
    private readonly transfer: Transfer,
  ) {
    this.rows = new LiveRows(terminal);
    this.startBytes = transfer.doneBytes();
    this.meter = new RateMeter(this.startMs, this.startBytes);
    for (const path of transfer.connection.paths) this.onPath(path);
    transfer.connection.on('path', this.onPath);
    this.timer = setInterval(() => this.draw(false), REDRAW_MS).unref();
  }

  /** Leaves the final figures on the screen, with rates over the whole transfer. */
  stop(): void {
    clearInterval(this.timer);
    this.transfer.connection.off('path', this.onPath);
    this.draw(true);
  }

  /** A closed path stays in view until a new one comes. */
  private readonly onPath = (path: Path): void => {
    if (this.paths.has(path)) return;
    for (const old of this.paths.keys()) if (old.state === 'closed') this.paths.delete(old);
    this.paths.set(path, new RateMeter(performance.now(), 0));
  };

  private draw(isFinal: boolean): void {
    const nowMs = performance.now();
    this.rows.draw([
      this.headline(nowMs, isFinal),
      ...this.pathRows(nowMs, isFinal),
      ...unusedRows(this.transfer.connection),
    ]);
  }

  private headline(nowMs: number, isFinal: boolean): string {
    const { name, totalBytes } = this.transfer;
    const bytes = this.transfer.doneBytes();
    const elapsedMs = nowMs - this.startMs;
    const rate = isFinal ? formatRate(bytes - this.startBytes, elapsedMs) : this.meter.read(nowMs, bytes);
    const amount = totalBytes ? `${bar(bytes / totalBytes)} of ${formatSize(totalBytes)}` : formatSize(bytes);
    return `${shorten(printable(name))}  ${amount}  ${rate}`;
  }

  private pathRows(nowMs: number, isFinal: boolean): string[] {
    const { transfer } = this;
    const names = [...this.paths.keys()].map((path) => transfer.pathName?.(path) ?? linkName(path));
    const width = Math.max(...names.map(({ length }) => length));
    return [...this.paths].map(([path, meter], index) => {
      const { [transfer.direction]: bytes, rttMs } = path.stats();
      const rate = isFinal ? formatRate(bytes, nowMs - this.startMs) : meter.read(nowMs, bytes);
      const figures = `${formatSize(bytes).padStart(8)}  ${rate.padStart(12)}  ${rttMs.toFixed(0).padStart(4)} ms`;
      return `  ${names[index].padEnd(width)}  ${figures}  ${conditionOf(path)}`;
    });
  }
}

export function unusedRows(connection: Connection): string[] {
  const links = connection.unusedLinks();
  return links.map((link) =>
    printable(`  ${link.interface ?? link.localAddress ?? 'a link'} is unused: ${link.reason}`),
  );
}

export function conditionOf({ state, status }: Path): string {
  return state === 'active' && status === 'backup' ? 'backup' : state;
}

export function linkName(path: Path): string {
  return printable(`${path.interface ?? ''} ${path.local.replace(/:\d+$/, '')}`.trim());
}

function bar(share: number): string {
  const filled = '#'.repeat(Math.floor(Math.min(share, 1) * BAR_COLUMNS));
  return `[${filled.padEnd(BAR_COLUMNS, '-')}] ${String(Math.floor(100 * share)).padStart(3)}%`;
}

function shorten(name: string): string {
  const characters = Array.from(name);
  return characters.length > NAME_COLUMNS ? `...${characters.slice(3 - NAME_COLUMNS).join('')}` : name;
}

/** Shows progress on standard error while `work` runs, if that is a terminal. */
export async function withProgress<T>(transfer: Transfer, work: () => Promise<T>): Promise<T> {
  const progress = isTerminal(2) ? new Progress(process.stderr, transfer) : undefined;
  try {
    return await work();
  } finally {
    progress?.stop();
  }
}

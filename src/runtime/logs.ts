import { appendFileSync, closeSync, mkdirSync, openSync } from 'node:fs';
import { join } from 'node:path';
import type { Side } from '../core/connection/context.js';
import { QuicError } from '../core/errors.js';
import { Qlog } from '../core/qlog.js';
import type { Platform } from './platform.js';

const FLUSH_CHARACTERS = 64 * 1024;

export interface LogOptions {
  /** The folder for a qlog file of each connection. The default is QLOGDIR. */
  qlogDir?: string;
  /** Gets each TLS secret as a line in the SSLKEYLOGFILE format. The default appends to that file, if it is set. */
  onKeyLog?: (line: string) => void;
}

function warn(what: string, error: unknown): void {
  process.emitWarning(`cannot write ${what}: ${(error as Error).message}`, { code: 'ERR_QUIC_LOG' });
}

/** Writes synchronously, so that a slow disk slows the connection instead of filling memory. */
class LogFile {
  private descriptor: number | undefined;
  private pending = '';
  private stopped = false;

  constructor(private readonly path: string) {}

  write(record: string): void {
    if (this.stopped) return;
    this.pending += record;
    if (this.pending.length >= FLUSH_CHARACTERS) this.flush();
  }

  end(): void {
    if (this.pending) this.flush();
    if (this.descriptor !== undefined) closeSync(this.descriptor);
    this.descriptor = undefined;
    this.stopped = true;
  }

  private flush(): void {
    try {
      appendFileSync((this.descriptor ??= openSync(this.path, 'w')), this.pending);
    } catch (error) {
      this.stopped = true;
      warn('the qlog', error);
    }
    this.pending = '';
  }
}

export function traceFactory(options: LogOptions, side: Side, platform: Platform): ((id: Buffer) => Qlog) | undefined {
  const folder = options.qlogDir ?? process.env.QLOGDIR;
  if (!folder) return undefined;
  try {
    mkdirSync(folder, { recursive: true });
  } catch (cause) {
    throw new QuicError('ERR_QUIC_LOG', `cannot make the qlog folder: ${(cause as Error).message}`, { cause });
  }
  return (id) => {
    const file = new LogFile(join(folder, `${id.toString('hex')}_${side}.sqlog`));
    return new Qlog(file, side, id, platform.clock.nowMs(), platform.environment.wallClockMs());
  };
}

export function keyLogger(options: LogOptions): ((line: string) => void) | undefined {
  const path = process.env.SSLKEYLOGFILE;
  if (options.onKeyLog || !path) return options.onKeyLog;
  return (line) => {
    try {
      appendFileSync(path, line, { mode: 0o600 });
    } catch (error) {
      warn('SSLKEYLOGFILE', error);
    }
  };
}

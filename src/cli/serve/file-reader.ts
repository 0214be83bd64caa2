import { read, readSync } from 'node:fs';
import { promisify } from 'node:util';

/** Reads that take longer than this on average come from a disk, and not from the page cache. */
const SLOW_READ_MS = 1;
const SMOOTHING = 1 / 16;
const BACKGROUND_PERIOD_MS = 10_000;

const readInBackground = promisify(read);

/**
 * Handing a read to another thread costs more than copying cached pages does. So reads are made in place for as long
 * as they prove quick. Once they do not, all go to the thread pool for a while, where they hold up no connection.
 */
export class FileReader {
  private meanMs = 0;
  private backgroundUntilMs = -Infinity;

  constructor(private readonly nowMs = (): number => performance.now()) {}

  /** Returns the number of bytes read. */
  async read(fd: number, buffer: Buffer, length: number, position: number): Promise<number> {
    const startMs = this.nowMs();
    if (startMs < this.backgroundUntilMs) return (await readInBackground(fd, buffer, 0, length, position)).bytesRead;
    const bytes = readSync(fd, buffer, 0, length, position);
    const endMs = this.nowMs();
    this.meanMs += SMOOTHING * (endMs - startMs - this.meanMs);
    if (this.meanMs > SLOW_READ_MS) {
      this.meanMs = 0;
      this.backgroundUntilMs = endMs + BACKGROUND_PERIOD_MS;
    }
    return bytes;
  }
}

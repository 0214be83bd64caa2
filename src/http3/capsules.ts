import { malformed } from './errors.js';
import { FrameParser, type FrameHandler, type PayloadMode } from './frame-parser.js';
import { MAX_CAPSULE_BYTES } from './limits.js';

/** RFC 9297, section 3.5. */
export const DATAGRAM_CAPSULE = 0x00;

/** Follows the datagrams that wait to leave as capsules, since a stream by itself would queue them for seconds. */
export class CapsuleBacklog {
  private readonly waiting: { bytes: number; sinceMs: number }[] = [];
  private bytes = 0;

  add(bytes: number, nowMs: number): void {
    this.waiting.push({ bytes, sinceMs: nowMs });
    this.bytes += bytes;
  }

  /** How long the oldest has waited, given how much of the stream is unsent. */
  waitedMs(unsentBytes: number, nowMs: number): number {
    const { waiting } = this;
    while (waiting.length > 0 && this.bytes - waiting[0].bytes >= unsentBytes)
      this.bytes -= waiting.shift()?.bytes ?? 0;
    return nowMs - (waiting.at(0)?.sinceMs ?? nowMs);
  }
}

/** Reads the Capsule Protocol (RFC 9297, section 3.2). Capsules of other types than those asked for are skipped. */
export class CapsuleReader implements FrameHandler {
  private readonly parser = new FrameParser(this);

  constructor(
    private readonly types: readonly number[],
    readonly onFrame: (type: number, payload: Buffer) => void,
  ) {}

  push(chunk: Buffer): void {
    this.parser.push(chunk);
  }

  end(): void {
    if (!this.parser.isBetweenFrames) throw malformed('the stream ends inside a capsule');
  }

  onFrameStart(type: number, lengthBytes: number): PayloadMode {
    if (type === DATAGRAM_CAPSULE) return lengthBytes > MAX_CAPSULE_BYTES ? 'skip' : 'whole';
    if (!this.types.includes(type)) return 'skip';
    if (lengthBytes > MAX_CAPSULE_BYTES) throw malformed('a capsule is too large');
    return 'whole';
  }
}

import { EARLY_DATA_TOLERANCE_MS, MAX_REMEMBERED_HELLOS } from '../limits.js';

/** A ClientHello that came as early as is tolerated stays fresh for this long. */
const GENERATION_MS = 2 * EARLY_DATA_TOLERANCE_MS;
const KEY_BYTES = 16;

/** Admits each 0-RTT ClientHello at most once: recent ones are remembered, others are stale (RFC 8446, 8.2 and 8.3). */
export class ReplayGuard {
  private current = new Set<string>();
  private previous = new Set<string>();
  private rotatesAtMs = -Infinity;
  private latestMs = -Infinity;

  constructor(private readonly capacity = MAX_REMEMBERED_HELLOS) {}

  /** `binder` must have been verified: it is then unique to the ClientHello, and nobody else can make another. */
  admit(binder: Buffer, expectedArrivalMs: number, nowMs: number): boolean {
    // A clock that is set back must not make fresh again what was forgotten.
    this.latestMs = Math.max(this.latestMs, nowMs);
    if (Math.abs(this.latestMs - expectedArrivalMs) >= EARLY_DATA_TOLERANCE_MS) return false;

    if (this.latestMs >= this.rotatesAtMs) {
      this.previous = this.current;
      this.current = new Set();
      this.rotatesAtMs = this.latestMs + GENERATION_MS;
    }
    const key = binder.toString('latin1', 0, KEY_BYTES);
    if (this.current.has(key) || this.previous.has(key) || this.current.size >= this.capacity) return false;
    this.current.add(key);
    return true;
  }
}

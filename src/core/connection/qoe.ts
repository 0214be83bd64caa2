import { MAX_QUEUED_QOE_SIGNALS } from '../limits.js';
import type { PathSet } from '../paths/path-set.js';
import type { Path } from '../paths/path.js';
import type { ConnectionContext } from './context.js';

/** The frame gives the length in one byte. */
export const MAX_QOE_SIGNAL_BYTES = 255;

/** The draft leaves the content of a signal to applications. Our playback report is this tag and two 32-bit numbers. */
const PLAYBACK_TAG = 0x706c6179;
const PLAYBACK_BYTES = 12;
/** "The frequency of such feedback should be controlled" (liu-03, section 7.2). */
const MIN_REPORT_INTERVAL_MS = 20;
/** A receiver that has been silent this long has stopped playing. */
const REPORT_LIFETIME_MS = 5000;

/** Signals about the quality of experience, which are never sent again (liu-03, sections 7.2 and 9.3). */
export class Qoe {
  private nextSequence = 0;
  private reportedMs = -Infinity;
  private peerSequence = -1;
  private peerBufferMs = 0;
  private heardMs = -Infinity;

  constructor(
    private readonly context: ConnectionContext,
    private readonly paths: PathSet,
  ) {}

  /** What the peer's player has left if nothing has reached it since its report; undefined if it does not report. */
  playbackBufferMs(nowMs: number): number | undefined {
    const ageMs = nowMs - this.heardMs;
    return ageMs < REPORT_LIFETIME_MS ? Math.max(0, this.peerBufferMs - ageMs) : undefined;
  }

  /** Sends the application's own signal, on the nearest path. */
  send(data: Buffer): void {
    const nearest = this.carriers()
      .sort((a, b) => a.rttMs - b.rttMs)
      .at(0);
    if (nearest) queue(nearest, data);
  }

  /** Sends it on every path, since it matters most when one of them is failing. */
  reportPlayback(bufferMs: number, nowMs: number): void {
    if (nowMs < this.reportedMs + MIN_REPORT_INTERVAL_MS) return;
    this.reportedMs = nowMs;
    const data = Buffer.alloc(PLAYBACK_BYTES);
    data.writeUInt32BE(PLAYBACK_TAG, 0);
    data.writeUInt32BE(this.nextSequence++ >>> 0, 4);
    data.writeUInt32BE(Math.min(Math.floor(bufferMs), 2 ** 32 - 1), 8);
    for (const path of this.carriers()) queue(path, data);
  }

  onSignal(data: Buffer, nowMs: number): void {
    const { events } = this.context;
    if (data.length !== PLAYBACK_BYTES || data.readUInt32BE(0) !== PLAYBACK_TAG) {
      events.push({ type: 'qoe', data });
    } else if (data.readUInt32BE(4) > this.peerSequence) {
      this.peerSequence = data.readUInt32BE(4);
      this.peerBufferMs = data.readUInt32BE(8);
      this.heardMs = nowMs;
      events.push({ type: 'playback', bufferMs: this.peerBufferMs });
    }
  }

  private carriers(): Path[] {
    return this.paths.usable.filter((path) => path.opened && !path.end);
  }
}

function queue({ signals, route }: Path, data: Buffer): void {
  const pathId = route.inflow?.id ?? 0;
  if (signals.push({ type: 'qoe_control_signals', pathId, data }) > MAX_QUEUED_QOE_SIGNALS) signals.shift();
}

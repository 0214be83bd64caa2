/** liu-03, section 7.2. */
import { earliestArrival } from './earliest-arrival.js';
import type { Scheduler, SchedulerPath, SchedulerWork } from './scheduler.js';

/** Shares of the most that the player has had. Costly paths are used below the first, and data is repeated below the second. */
const LOW_SHARE = 0.7;
const CRITICAL_SHARE = 0.4;
/** A fade outlasts the refilling of the buffer, and going back into it would strand more data. */
const HOLD_MS = 1000;
/** The most that the player has had is taken to lie between these. */
const MIN_FULL_MS = 250;
const MAX_FULL_MS = 5000;

/** The paths that are not already holding a packet for longer than another takes to deliver and acknowledge one. */
function unhindered(paths: readonly SchedulerPath[], nowMs: number): readonly SchedulerPath[] {
  const tripMs = (path: SchedulerPath): number => Math.max(path.rttMs, nowMs - path.oldestSentMs);
  const shortestMs = Math.min(...paths.map(tripMs));
  return paths.filter((path) => nowMs - path.oldestSentMs <= Math.max(shortestMs, 2 * path.minRttMs));
}

/** Uses costly paths only while the receiver's playback buffer is low, and repeats data only when it is lower still. */
export class QoeScheduler implements Scheduler {
  reinjects = true;
  private fullMs = MIN_FULL_MS;
  private lowUntilMs = 0;

  isUrgent(playbackBufferMs: number, nowMs: number): boolean {
    this.fullMs = Math.min(Math.max(this.fullMs, playbackBufferMs), MAX_FULL_MS);
    this.reinjects = playbackBufferMs < CRITICAL_SHARE * this.fullMs;
    if (playbackBufferMs < LOW_SHARE * this.fullMs) this.lowUntilMs = nowMs + HOLD_MS;
    return nowMs < this.lowUntilMs;
  }

  pick(paths: readonly SchedulerPath[], work: SchedulerWork): SchedulerPath | undefined {
    return earliestArrival.pick(unhindered(paths, work.nowMs), work);
  }

  burstBytes(path: SchedulerPath, paths: readonly SchedulerPath[], work: SchedulerWork): number {
    return earliestArrival.burstBytes?.(path, unhindered(paths, work.nowMs), work) ?? Infinity;
  }
}

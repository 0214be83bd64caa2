import { arrivalMs, deliverableBytes } from './forecast.js';
import { cheapest, type Scheduler, type SchedulerPath, type SchedulerWork } from './scheduler.js';

/** A path whose capacity is unknown may be far slower than it looks, so it must beat a nearer one clearly. */
function doubtMs(path: SchedulerPath, paths: readonly SchedulerPath[]): number {
  if (path.capacityBytesPerMs < Infinity) return 0;
  let nearestMs = Infinity;
  for (const other of paths) nearestMs = Math.min(nearestMs, other.delayMs);
  return Math.min(nearestMs, path.delayMs - nearestMs);
}

/** The part of the backlog that the other paths could not deliver before this one delivers anything. */
function surplusBytes(path: SchedulerPath, paths: readonly SchedulerPath[], work: SchedulerWork): number {
  if (paths.length === 1) return Infinity;
  const withinMs = arrivalMs(path) + doubtMs(path, paths);
  let bytes = Math.max(work.backlogBytes, 1);
  for (const other of paths) {
    const marginMs = doubtMs(other, paths);
    if (other !== path && arrivalMs(other) + marginMs < withinMs) bytes -= deliverableBytes(other, withinMs - marginMs);
  }
  return bytes;
}

/**
 * Sends where data will arrive first. A slow path gets data only while the faster ones have more than they can
 * deliver in its time, so it sits out the last round of a transfer, and all paths finish together.
 */
export const earliestArrival: Scheduler = {
  reinjects: true,

  pick(paths, work) {
    const path = cheapest(paths, (each) => arrivalMs(each) + doubtMs(each, paths));
    return path && surplusBytes(path, paths, work) > 0 ? path : undefined;
  },

  burstBytes: surplusBytes,
};

import { arrivalMs, deliverableBytes } from './forecast.js';
import { cheapest, type Scheduler, type SchedulerPath, type SchedulerWork } from './scheduler.js';

/** The part of the backlog that the other paths could not deliver before this one delivers anything. */
function surplusBytes(path: SchedulerPath, paths: readonly SchedulerPath[], work: SchedulerWork): number {
  if (paths.length === 1) return Infinity;
  // A path about which nothing is known may be far slower than it looks, so it must promise a clear gain.
  const doubtMs = path.capacityBytesPerMs === Infinity ? Math.min(...paths.map((each) => each.delayMs)) : 0;
  const withinMs = arrivalMs(path) + (paths.some((other) => other.delayMs < path.delayMs) ? doubtMs : 0);
  let bytes = Math.max(work.backlogBytes, 1);
  for (const other of paths) if (other !== path) bytes -= deliverableBytes(other, withinMs);
  return bytes;
}

/**
 * Sends where data will arrive first. A slow path gets data only while the faster ones have more than they can
 * deliver in its time, so it sits out the last round of a transfer, and all paths finish together.
 */
export const earliestArrival: Scheduler = {
  reinjects: true,

  pick(paths, work) {
    const path = cheapest(paths, arrivalMs);
    return path && surplusBytes(path, paths, work) > 0 ? path : undefined;
  },

  burstBytes: surplusBytes,
};

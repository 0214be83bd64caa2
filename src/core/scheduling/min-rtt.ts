import { cheapest, type Scheduler, type SchedulerPath } from './scheduler.js';

const rttMs = (path: SchedulerPath): number => path.rttMs;

/** Fills the path with the lowest RTT, then the next. */
export const minRtt: Scheduler = { pick: (paths) => cheapest(paths, rttMs) };

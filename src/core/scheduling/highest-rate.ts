import { cheapest, type Scheduler, type SchedulerPath } from './scheduler.js';

const slowness = (path: SchedulerPath): number => -path.rateBytesPerMs;

/** Fills the path with the highest rate, then the next. */
export const highestRate: Scheduler = { pick: (paths) => cheapest(paths, slowness) };

import { minRtt } from './min-rtt.js';
import type { Scheduler } from './scheduler.js';

/** Sends everything on every path, so that the first copy to arrive counts. */
export const redundant: Scheduler = { ...minRtt, redundant: true };

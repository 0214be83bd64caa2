import { earliestArrival } from './earliest-arrival.js';
import { highestRate } from './highest-rate.js';
import { minRtt } from './min-rtt.js';
import { QoeScheduler } from './qoe.js';
import { redundant } from './redundant.js';
import { RoundRobin } from './round-robin.js';
import type { Scheduler } from './scheduler.js';

export type SchedulerName = 'earliest-arrival' | 'min-rtt' | 'highest-rate' | 'round-robin' | 'redundant' | 'qoe';

export const SCHEDULERS: Readonly<Record<SchedulerName, () => Scheduler>> = {
  'earliest-arrival': () => earliestArrival,
  'min-rtt': () => minRtt,
  'highest-rate': () => highestRate,
  'round-robin': () => new RoundRobin(),
  redundant: () => redundant,
  qoe: () => new QoeScheduler(),
};

import { earliestArrival } from './earliest-arrival.js';
import type { Scheduler } from './scheduler.js';

/** Help begins below the first and ends above the second, so that a buffer near the mark does not turn it on and off. */
const LOW_BUFFER_MS = 1000;
const REFILLED_BUFFER_MS = 1500;

/** Uses costly paths, and repeats data, only while the receiver's playback buffer is low (liu-03, section 7.2). */
export function qoe(): Scheduler {
  let isLow = true;
  return {
    ...earliestArrival,
    isUrgent: (playbackBufferMs) => (isLow = playbackBufferMs < (isLow ? REFILLED_BUFFER_MS : LOW_BUFFER_MS)),
  };
}

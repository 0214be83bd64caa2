import type { SchedulerPath } from './scheduler.js';

/** Slow start is trusted to double the rate this many times more. */
const MAX_DOUBLINGS = 2;

/** How long a packet waits in the queue if it leaves with this much in flight before it. */
export function queueMsBehind(path: SchedulerPath, aheadBytes: number): number {
  // While the capacity is a guess, a queue may show in the RTT first.
  const seenMs = path.inSlowStart ? path.rttMs - path.minRttMs : 0;
  return Math.max(0, seenMs, aheadBytes / path.capacityBytesPerMs - path.minRttMs);
}

/** When a packet given to the path now would arrive, counted from now. */
export function arrivalMs(path: SchedulerPath): number {
  return transitMs(path, path.queueMs);
}

export function transitMs(path: SchedulerPath, queueMs: number): number {
  return path.delayMs + queueMs + path.maxDatagramBytes / path.capacityBytesPerMs;
}

/** How much more the path can deliver within this time. */
export function deliverableBytes(path: SchedulerPath, withinMs: number): number {
  // Acknowledgments that queue on their way back keep a full window shut, however empty the way out is.
  const isFull = path.bytesInFlight + path.maxDatagramBytes > path.windowBytes;
  const shutMs = isFull ? Math.max(0, path.rttMs - path.minRttMs - path.queueMs) : 0;
  const sendingMs = withinMs - arrivalMs(path) - shutMs;
  if (sendingMs <= 0) return 0;
  const fullRateBytes = path.capacityBytesPerMs * sendingMs;
  if (!path.inSlowStart) return fullRateBytes;
  const rounds = sendingMs / path.rttMs;
  const doublings = Math.min(rounds, MAX_DOUBLINGS);
  const growth = 2 ** doublings;
  const windows = growth - 1 + growth * (rounds - doublings);
  return Math.min(fullRateBytes, Math.max(0, path.windowBytes - path.bytesInFlight) + path.windowBytes * windows);
}

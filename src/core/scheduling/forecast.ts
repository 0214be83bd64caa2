import type { SchedulerPath } from './scheduler.js';

/** Slow start is trusted to double the rate this many times more. */
const MAX_DOUBLINGS = 2;

/** How long a packet takes to reach the peer if it leaves with this much in flight before it. */
export function transitMs(path: SchedulerPath, aheadBytes: number): number {
  const { rateBytesPerMs, minRttMs } = path;
  if (path.inSlowStart) {
    // The rate is a lower bound, so the queue is better read from the RTT.
    return (
      path.delayMs +
      Math.max(0, path.rttMs - minRttMs) +
      ((Math.max(0, aheadBytes - path.windowBytes) / path.windowBytes) * minRttMs) / 2
    );
  }
  return path.delayMs + Math.max(0, aheadBytes / rateBytesPerMs - minRttMs) + path.maxDatagramBytes / rateBytesPerMs;
}

/** When a packet given to the path now would arrive, counted from now. */
export function arrivalMs(path: SchedulerPath): number {
  return transitMs(path, path.bytesInFlight);
}

/** How much more the path can deliver within this time. */
export function deliverableBytes(path: SchedulerPath, withinMs: number): number {
  const sendingMs = withinMs - arrivalMs(path);
  if (sendingMs <= 0) return 0;
  if (!path.inSlowStart) return path.rateBytesPerMs * sendingMs;
  const rounds = sendingMs / path.rttMs;
  const doublings = Math.min(rounds, MAX_DOUBLINGS);
  const growth = 2 ** doublings;
  return (
    Math.max(0, path.windowBytes - path.bytesInFlight) + path.windowBytes * (growth - 1 + growth * (rounds - doublings))
  );
}

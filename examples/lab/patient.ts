import type { Scheduler, SchedulerPath } from 'mpquic';

const nearest = (paths: readonly SchedulerPath[]) => paths.reduce((a, b) => (b.rttMs < a.rttMs ? b : a));

/** Like min-rtt, but it waits for the nearest path if that can send the rest before another would deliver. */
export default {
  pick(paths, { backlogBytes }) {
    const best = nearest(paths);
    const ready = nearest(paths.filter((path) => path.sendableBytes > 0));
    if (ready === best) return best;

    const headStartMs = ready.delayMs - best.delayMs;
    const rounds = headStartMs / best.rttMs;
    const nextWindowBytes = best.inSlowStart ? 2 * best.windowBytes : best.windowBytes;
    return backlogBytes > rounds * nextWindowBytes ? ready : undefined;
  },
} satisfies Scheduler;

import { cheapest, type Scheduler, type SchedulerPath } from './scheduler.js';

/** Gives one packet to each path in turn, passing over those that cannot send. */
export class RoundRobin implements Scheduler {
  private lastId = -1;
  private readonly turn = (path: SchedulerPath): number => (path.id > this.lastId ? path.id : path.id + 2 ** 32);

  pick(paths: readonly SchedulerPath[]): SchedulerPath | undefined {
    const path = cheapest(paths, this.turn);
    if (path) this.lastId = path.id;
    return path;
  }

  burstBytes(path: SchedulerPath, paths: readonly SchedulerPath[]): number {
    return paths.length > 1 ? path.maxDatagramBytes : Infinity;
  }
}

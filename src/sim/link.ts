import type { Clock } from '../runtime/platform.js';
import { Lane, type LaneSettings } from './lane.js';

/** Settings for both directions of a link, and for each alone. `up` runs from the client to the server. */
export interface LinkSettings extends Partial<Omit<LaneSettings, 'delayMs'>> {
  /** The queue is as long as this unless `queueMs` is given. */
  rttMs?: number;
  up?: Partial<LaneSettings>;
  down?: Partial<LaneSettings>;
}

/** An emulated link. It runs on a virtual clock or the real one. */
export class Link {
  readonly up: Lane;
  readonly down: Lane;
  #queueGiven = false;

  /** @internal */
  constructor(settings: LinkSettings, clock: Clock, random: () => number) {
    this.up = new Lane(clock, random);
    this.down = new Lane(clock, random);
    this.set(settings);
  }

  /** Changes the settings that are given. */
  set({ rttMs, up, down, ...both }: LinkSettings): void {
    this.#queueGiven ||= both.queueMs !== undefined;
    const fromRtt = rttMs === undefined ? {} : { delayMs: rttMs / 2, queueMs: this.#queueGiven ? undefined : rttMs };
    for (const [lane, own] of [
      [this.up, up],
      [this.down, down],
    ] as const) {
      // A direction's own rate goes before a trace that is given for both.
      lane.set({ ...fromRtt, ...both, ...(own?.rateMbps !== undefined && { trace: undefined }), ...own });
    }
  }
}

import type { Clock, Timer } from '../runtime/platform.js';

class Event implements Timer {
  constructor(
    readonly dueMs: number,
    readonly order: number,
    public callback: (() => void) | undefined,
  ) {}

  cancel(): void {
    this.callback = undefined;
  }

  precedes(other: Event): boolean {
    return this.dueMs < other.dueMs || (this.dueMs === other.dueMs && this.order < other.order);
  }
}

/** A clock that jumps from one timer to the next. Timers due at the same moment fire in the order they were set. */
export class VirtualClock implements Clock {
  private currentMs = 0;
  private count = 0;
  /** A binary heap. */
  private readonly events: Event[] = [];

  nowMs(): number {
    return this.currentMs;
  }

  setTimer(delayMs: number, callback: () => void): Timer {
    const { events } = this;
    const event = new Event(this.currentMs + Math.max(0, delayMs), this.count++, callback);
    let at = events.length;
    for (; at > 0 && event.precedes(events[(at - 1) >> 1]); at = (at - 1) >> 1) events[at] = events[(at - 1) >> 1];
    return (events[at] = event);
  }

  /** Fires the next timer. Returns false if there is none. */
  step(): boolean {
    for (let event; (event = this.pop());) {
      if (!event.callback) continue;
      this.currentMs = event.dueMs;
      event.callback();
      return true;
    }
    return false;
  }

  private pop(): Event | undefined {
    const { events } = this;
    const first = events.at(0);
    const last = events.pop();
    if (!last || last === first) return first;
    let at = 0;
    for (let child = 1; child < events.length; at = child, child = 2 * at + 1) {
      if (child + 1 < events.length && events[child + 1].precedes(events[child])) child++;
      if (last.precedes(events[child])) break;
      events[at] = events[child];
    }
    events[at] = last;
    return first;
  }
}

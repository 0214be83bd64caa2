import type { SchedulerStream } from '../scheduling/scheduler.js';
import { StreamMap } from './stream-map.js';

/** Orders the streams that have data to send. A stream whose priority changes is removed and added again. */
export interface StreamScheduler {
  add(stream: SchedulerStream): void;
  remove(stream: SchedulerStream): void;
  /** The stream in this place in the order; place 0 is the next to send. */
  peek(place: number): SchedulerStream | undefined;
  onSent?(stream: SchedulerStream, bytes: number): void;
}

const TURN_BYTES_PER_WEIGHT = 1024;

/**
 * Lower urgencies go first. Within one, incremental streams take turns whose length follows their weight, and the
 * others go one by one in order of ID (RFC 9218, section 10). A stream that was idle starts its turn before those
 * that have had one, so a short response does not wait for a round of long ones.
 */
export class PriorityStreamScheduler implements StreamScheduler {
  /** Three queues for each urgency: fresh, in order of ID, and taking turns. */
  private readonly queues: (SchedulerStream[] | undefined)[] = [];
  private readonly turns = new StreamMap<{ queue: SchedulerStream[]; leftBytes: number }>();

  add(stream: SchedulerStream): void {
    const queue = this.queue(stream, stream.incremental ? 0 : 1);
    let place = queue.length;
    while (!stream.incremental && place > 0 && queue[place - 1].id > stream.id) place--;
    queue.splice(place, 0, stream);
    this.turns.set(stream.id, { queue, leftBytes: stream.weight * TURN_BYTES_PER_WEIGHT });
  }

  remove(stream: SchedulerStream): void {
    const turn = this.turns.get(stream.id);
    if (turn) takeOut(turn.queue, stream);
    this.turns.delete(stream.id);
  }

  peek(place: number): SchedulerStream | undefined {
    if (place >= this.turns.size) return undefined;
    for (const queue of this.queues) {
      if (!queue) continue;
      if (place < queue.length) return queue[place];
      place -= queue.length;
    }
    return undefined;
  }

  onSent(stream: SchedulerStream, bytes: number): void {
    const turn = stream.incremental && this.turns.get(stream.id);
    if (!turn || (turn.leftBytes -= bytes) > 0) return;
    takeOut(turn.queue, stream);
    // A stream that was alone may have sent many turns' worth, and owes nothing for that.
    const turnBytes = stream.weight * TURN_BYTES_PER_WEIGHT;
    turn.leftBytes = turnBytes + (turn.leftBytes % turnBytes);
    turn.queue = this.queue(stream, 2);
    turn.queue.push(stream);
  }

  private queue(stream: SchedulerStream, kind: number): SchedulerStream[] {
    return (this.queues[3 * stream.urgency + kind] ??= []);
  }
}

function takeOut(queue: SchedulerStream[], stream: SchedulerStream): void {
  if (queue[0] === stream) queue.shift();
  else queue.splice(queue.indexOf(stream), 1);
}

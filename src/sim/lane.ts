import { invalidOption } from '../core/option-checks.js';
import { Queue } from '../core/queue.js';
import type { Clock } from '../runtime/platform.js';
import { CapacityTrace, isTrace } from './capacity-trace.js';

/** One direction of a link. Shares run from 0 to 1. */
export interface LaneSettings {
  rateMbps: number;
  /**
   * In place of the rate, until one is set again: the times at which 1,500 bytes may cross, as from `readTrace`. They
   * repeat after the last. The queue then holds what the mean rate moves in `queueMs`.
   */
  trace: readonly number[] | undefined;
  delayMs: number;
  /** Extra delay of up to this much. It bunches packets and never reorders them. */
  jitterMs: number;
  /** The longest wait in the queue; a packet that would wait longer is dropped. */
  queueMs: number;
  /** The share of packets dropped at random. 1 cuts the lane, and loses what it carries. */
  loss: number;
  /** Larger IP packets are dropped silently. */
  mtuBytes: number;
  /** The share of packets that arrive `reorderMs` late. */
  reorder: number;
  reorderMs: number;
  /** The shares of packets that arrive twice, and with a byte changed. */
  duplicate: number;
  corrupt: number;
  /** What becomes of ECN-capable packets. `mark` signals congestion once the queue is a quarter full. */
  ecn: 'pass' | 'mark' | 'clear' | 'drop';
}

export interface LaneStats {
  /** IP packets that arrived, and their size. */
  packets: number;
  bytes: number;
  dropped: number;
}

/** What happened to a packet on the way. */
export interface Fate {
  readonly congested: boolean;
  readonly corrupted: boolean;
}

const SHARES = ['loss', 'reorder', 'duplicate', 'corrupt'];
export const ECN_MODES: readonly LaneSettings['ecn'][] = ['pass', 'mark', 'clear', 'drop'];

function checkSetting(name: string, value: unknown): void {
  const max = SHARES.includes(name) ? 1 : Infinity;
  if (name === 'trace') {
    if (!isTrace(value)) throw invalidOption(name, 'a list of times in order, the last above 0');
  } else if (name === 'ecn') {
    if (!ECN_MODES.includes(value as LaneSettings['ecn']))
      throw invalidOption(name, `one of ${ECN_MODES.join(', ')}`, value);
  } else if (!(typeof value === 'number' && value >= 0 && value <= max)) {
    throw invalidOption(name, `a number from 0 to ${max}`, value);
  } else if (name === 'rateMbps' && value === 0) {
    throw invalidOption(name, 'above 0; a loss of 1 cuts a link');
  }
}

/** A queue, a bottleneck and a delay, in that order. */
export class Lane {
  readonly stats: LaneStats = { packets: 0, bytes: 0, dropped: 0 };
  readonly settings: Readonly<LaneSettings> = {
    ...{ rateMbps: 10, trace: undefined, delayMs: 22, jitterMs: 0, queueMs: 44, loss: 0, mtuBytes: 1500 },
    ...{ reorder: 0, reorderMs: 10, duplicate: 0, corrupt: 0, ecn: 'pass' },
  };
  readonly #clock: Clock;
  readonly #random: () => number;
  #busyUntilMs = 0;
  #trace: CapacityTrace | undefined;
  /** Where in the trace the last packet of the queue ends. */
  #tracePosition = 0;
  #lastDueMs = 0;
  /** Packets on their way, in order. One timer serves them all, so that a real clock keeps their order too. */
  readonly #underWay = new Queue<{ dueMs: number; arrive: () => void }>();

  /** @internal */
  constructor(clock: Clock, random: () => number) {
    this.#clock = clock;
    this.#random = random;
  }

  set(changes: Partial<LaneSettings>): void {
    const given = Object.entries<unknown>(changes).filter(([, value]) => value !== undefined);
    for (const [name, value] of given) {
      if (!(name in this.settings))
        throw invalidOption('a link setting', `one of rttMs, ${Object.keys(this.settings).join(', ')}`, name);
      checkSetting(name, value);
    }
    Object.assign(this.settings, Object.fromEntries(given));
    if (changes.trace || changes.rateMbps) {
      Object.assign(this.settings, { trace: changes.trace });
      this.#trace = changes.trace && new CapacityTrace(changes.trace);
      this.#tracePosition = this.#trace?.positionAt(this.#busyUntilMs) ?? 0;
    }
  }

  /** @internal Calls `deliver` when an IP packet of this size arrives, if it does. */
  send(sizeBytes: number, deliver: (fate: Fate) => void): void {
    const { settings } = this;
    const nowMs = this.#clock.nowMs();
    const trace = this.#trace;
    const position = trace?.positionAt(nowMs) ?? 0;
    const waitMs = Math.max(
      0,
      trace ? (this.#tracePosition - position) / trace.meanBytesPerMs : this.#busyUntilMs - nowMs,
    );
    if (sizeBytes > settings.mtuBytes || waitMs > settings.queueMs || this.#chance(settings.loss)) {
      this.stats.dropped++;
      return;
    }
    if (trace) {
      this.#tracePosition = Math.max(this.#tracePosition, position) + sizeBytes;
      this.#busyUntilMs = trace.timeAt(this.#tracePosition);
    } else {
      this.#busyUntilMs = nowMs + waitMs + (sizeBytes * 8) / (settings.rateMbps * 1000);
    }
    const jitterMs = settings.jitterMs > 0 ? settings.jitterMs * this.#random() : 0;
    const dueMs = (this.#lastDueMs = Math.max(this.#lastDueMs, this.#busyUntilMs + settings.delayMs + jitterMs));
    const fate = { congested: waitMs > settings.queueMs / 4, corrupted: this.#chance(settings.corrupt) };
    const arrive = (): void => {
      if (settings.loss >= 1) {
        this.stats.dropped++;
        return;
      }
      this.stats.packets++;
      this.stats.bytes += sizeBytes;
      deliver(fate);
    };
    if (this.#chance(settings.duplicate))
      this.#clock.setTimer(dueMs - nowMs + settings.reorderMs * this.#random(), arrive);
    if (this.#chance(settings.reorder)) {
      this.#clock.setTimer(dueMs - nowMs + settings.reorderMs, arrive);
      return;
    }
    this.#underWay.push({ dueMs, arrive });
    if (this.#underWay.length === 1) this.#clock.setTimer(dueMs - nowMs, this.#release);
  }

  readonly #release = (): void => {
    const underWay = this.#underWay;
    const nowMs = this.#clock.nowMs();
    const due: (() => void)[] = [];
    // A nanosecond covers the rounding of adding a delay to the time.
    for (; underWay.length > 0 && underWay.get(0).dueMs <= nowMs + 1e-6; underWay.shift())
      due.push(underWay.get(0).arrive);
    if (underWay.length > 0) this.#clock.setTimer(underWay.get(0).dueMs - nowMs, this.#release);
    for (const arrive of due) arrive();
  };

  #chance(share: number): boolean {
    return share > 0 && this.#random() < share;
  }
}

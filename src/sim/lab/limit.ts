import { CapacityTrace } from '../capacity-trace.js';
import type { LaneSettings } from '../lane.js';
import { Link } from '../link.js';
import { VirtualClock } from '../virtual-clock.js';
import type { Network } from './network.js';

/** IPv4, UDP, and QUIC's header, tag and STREAM frame. */
const PACKET_OVERHEAD_BYTES = 60;
const HORIZON_MS = 24 * 3600 * 1000;

/** A time in which a link stays the same. */
interface Phase {
  readonly fromMs: number;
  untilMs: number;
  readonly isUp: boolean;
  readonly rttMs: number;
  readonly down: LaneSettings;
}

/**
 * What no sender could beat on a network: the handshake takes a round trip of the nearest link, a request half of one
 * on each, and then every link runs at its full rate, with no slow start and no competition.
 */
export class PhysicalLimit {
  readonly rttMs: number;
  /** From the server to the client. */
  readonly delayMs: number;
  private readonly phases: Phase[];

  constructor(network: Network) {
    this.phases = network.links.flatMap((_, index) => phasesOf(network, index));
    this.rttMs = this.phases.reduce((least, { rttMs }) => Math.min(least, rttMs), Infinity);
    this.delayMs = this.phases.reduce((least, { down }) => Math.min(least, down.delayMs), Infinity);
  }

  /** From the first packet to the last byte; undefined if the links never carry that much. */
  downloadMs(bytes: number): number | undefined {
    if (this.bytesBy(HORIZON_MS) < bytes) return undefined;
    let [low, high] = [0, HORIZON_MS];
    while (high - low > 1e-4) {
      const middle = (low + high) / 2;
      if (this.bytesBy(middle) < bytes) low = middle;
      else high = middle;
    }
    return high;
  }

  private bytesBy(timeMs: number): number {
    let bytes = 0;
    for (const { isUp, rttMs, down, ...phase } of this.phases) {
      const fromMs = Math.max(phase.fromMs, this.rttMs + rttMs - down.delayMs);
      const untilMs = Math.min(phase.untilMs, timeMs - down.delayMs);
      if (!isUp || untilMs <= fromMs) continue;
      const trace = down.trace && new CapacityTrace(down.trace);
      const capacity = trace
        ? trace.positionAt(untilMs) - trace.positionAt(fromMs)
        : 125 * down.rateMbps * (untilMs - fromMs);
      bytes += capacity * (1 - down.loss) * (1 - PACKET_OVERHEAD_BYTES / down.mtuBytes);
    }
    return bytes;
  }
}

function phasesOf({ links, events }: Network, index: number): Phase[] {
  const link = new Link(links[index].settings, new VirtualClock(), () => 0);
  const phaseFrom = (fromMs: number, isUp: boolean): Phase => {
    const down = { ...link.down.settings };
    return { fromMs, untilMs: Infinity, isUp, rttMs: link.up.settings.delayMs + down.delayMs, down };
  };
  const phases = [phaseFrom(0, true)];
  for (const { atMs, state, settings } of events.filter((event) => event.link === index)) {
    const last = phases[phases.length - 1];
    last.untilMs = atMs;
    link.set(settings);
    phases.push(phaseFrom(atMs, state ? state === 'up' : last.isUp));
  }
  return phases;
}

/** The network of a scenario: its links, what happens to them, and who else uses them. */
import { CONTROLLERS, type CongestionControlName } from '../../core/congestion/index.js';
import type { PathOptions } from '../../index.js';
import { ECN_MODES, type LaneSettings } from '../lane.js';
import type { LinkSettings } from '../link.js';
import type { Field } from './field.js';

export interface NetworkLink {
  readonly name: string;
  /** The client's wishes for its path. */
  readonly path: Pick<PathOptions, 'status' | 'priority'>;
  readonly settings: LinkSettings;
}

export interface NetworkEvent {
  readonly atMs: number;
  readonly link: number;
  readonly state: 'up' | 'down' | undefined;
  readonly settings: LinkSettings;
}

/** An endless single-path download that shares a link with the workload. */
export interface CompetingFlow {
  readonly link: number;
  readonly congestionControl: CongestionControlName;
  readonly fromMs: number;
  readonly untilMs: number;
}

export interface Network {
  readonly links: readonly NetworkLink[];
  /** In order of time. */
  readonly events: readonly NetworkEvent[];
  readonly flows: readonly CompetingFlow[];
}

export type TraceLoader = (file: Field) => readonly number[];

const MAX_LINKS = 16;
const LANE_KEYS = [
  'rate',
  'trace',
  'queue',
  'jitter',
  'loss',
  'reorder',
  'duplicate',
  'corrupt',
  'mtu',
  'ecn',
] as const;
const LINK_KEYS = [...LANE_KEYS, 'rtt', 'up', 'down'] as const;

export function readNetwork(fields: Record<'links' | 'events' | 'flows', Field>, loadTrace: TraceLoader): Network {
  const names: string[] = [];
  const links = fields.links.list(1, MAX_LINKS).map((field, index) => {
    const link = field.keys('name', ...LINK_KEYS, 'backup', 'priority');
    const name = link.name.or(`link${index}`).text();
    if (names.includes(name)) throw link.name.with(name).mustBe('a name that no other link has');
    names.push(name);
    const path = {
      ...(link.backup.or(false).boolean() && { status: 'backup' as const }),
      ...(link.priority.given && { priority: link.priority.integer(1, 255) }),
    };
    return { name, path, settings: readLinkSettings(link, loadTrace) };
  });
  const events = fields.events
    .or([])
    .list(0, 100_000)
    .map((field) => {
      const event = field.keys('at', 'link', 'state', ...LINK_KEYS);
      return {
        atMs: event.at.durationMs(),
        link: findLink(event.link, names),
        state: event.state.optional((state) => state.choice(['up', 'down'] as const)),
        settings: readLinkSettings(event, loadTrace),
      };
    });
  const flows = fields.flows
    .or([])
    .list(0, 100)
    .map((field) => {
      const flow = field.keys('link', 'cc', 'from', 'until');
      const fromMs = flow.from.or(0).durationMs();
      return {
        link: findLink(flow.link, names),
        congestionControl: flow.cc.or('cubic').choice(Object.keys(CONTROLLERS) as CongestionControlName[]),
        fromMs,
        untilMs: flow.until.optional((until) => until.durationMs(fromMs)) ?? Infinity,
      };
    });
  return { links, events: events.sort((a, b) => a.atMs - b.atMs), flows };
}

export function firstLinks({ links, events, flows }: Network, count: number): Network {
  const isKept = ({ link }: { link: number }): boolean => link < count;
  return { links: links.slice(0, count), events: events.filter(isKept), flows: flows.filter(isKept) };
}

function findLink(field: Field, names: readonly string[]): number {
  const wanted = typeof field.value === 'number' || typeof field.value === 'string' ? String(field.value) : '';
  const index = names.includes(wanted) ? names.indexOf(wanted) : names.findIndex((_, at) => String(at) === wanted);
  if (index < 0) throw field.mustBe(`one of ${names.join(', ')}, or a link's number from 0`);
  return index;
}

function readLinkSettings(link: Record<(typeof LINK_KEYS)[number], Field>, loadTrace: TraceLoader): LinkSettings {
  const readDirection = (field: Field): Partial<LaneSettings> => {
    const lane = field.keys(...LANE_KEYS, 'delay');
    return { ...readLaneSettings(lane, loadTrace), ...(lane.delay.given && { delayMs: lane.delay.durationMs() }) };
  };
  return {
    ...readLaneSettings(link, loadTrace),
    rttMs: link.rtt.optional((rtt) => rtt.durationMs()),
    up: link.up.optional(readDirection),
    down: link.down.optional(readDirection),
  };
}

function readLaneSettings(
  lane: Record<(typeof LANE_KEYS)[number], Field>,
  loadTrace: TraceLoader,
): Partial<LaneSettings> {
  if (lane.rate.given && lane.trace.given) throw lane.trace.complain('takes the place of rate; give only one of them');
  const share = (field: Field): number => field.share();
  const settings = {
    rateMbps: lane.rate.optional((rate) => rate.rateMbps()),
    trace: lane.trace.optional(loadTrace),
    queueMs: lane.queue.optional((queue) => queue.durationMs()),
    jitterMs: lane.jitter.optional((jitter) => jitter.durationMs()),
    loss: lane.loss.optional(share),
    reorder: lane.reorder.optional(share),
    duplicate: lane.duplicate.optional(share),
    corrupt: lane.corrupt.optional(share),
    mtuBytes: lane.mtu.optional((mtu) => mtu.bytes(576, 65_535)),
    ecn: lane.ecn.optional((ecn) => ecn.choice(ECN_MODES)),
  };
  // What is left out must not hide a setting that is given for both directions.
  return Object.fromEntries(Object.entries(settings).filter(([, value]) => value !== undefined));
}

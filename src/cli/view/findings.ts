/** What stands out in a connection, in words. */
import { quantile } from '../../sim/lab/statistics.js';
import { formatDuration } from '../../sim/lab/units.js';
import { formatRate, formatSize } from '../values.js';
import type { Direction } from './directions.js';
import type { PathHistory, Recording } from './recording.js';

/** Less than this is ordinary, and a few gaps are packet numbers that the sender has skipped on purpose. */
const NOTABLE_LOSS = { share: 0.005, packets: 6 };
/** A median RTT this far above the lowest shows a standing queue. */
const NOTABLE_QUEUE = { factor: 2, ms: 20 };

const lengthOf = ({ fromMs, untilMs }: { fromMs: number; untilMs: number }): number => untilMs - fromMs;
const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);
const times = (count: number): string => (count === 1 ? 'once' : `${count} times`);

export function formatShare(part: number, whole: number): string {
  return `${(whole > 0 ? (100 * part) / whole : 0).toFixed(1)}%`;
}

/** The packets that a path lost in this direction, and all that it was given. */
export function lossOf(direction: Direction, id: number): [lost: number, all: number] {
  const { losses, packets } = direction.paths.of(id);
  return [losses.sum, packets.count + (direction.name === 'received' ? losses.sum : 0)];
}

export function findingsOf(recording: Recording): string[] {
  const { directions, paths, closing, isCutOff, endMs } = recording;
  const damaged = recording.damaged - Number(isCutOff);
  return [
    ...directions.flatMap((direction) => [
      describeTransfer(direction, paths),
      describeWaits(direction, endMs),
      direction.blocked > 0 &&
        `The sender ran into flow control ${times(direction.blocked)}: the receiver read slowly, or its window was still small.`,
    ]),
    ...paths.flatMap((path) => describePath(path, recording)),
    closing !== '' && `The connection ended: ${closing}`,
    isCutOff && `The log is cut off in mid-record, ${formatDuration(endMs)} in. This is all that comes before.`,
    damaged > 0 && `Damaged records that were passed over: ${damaged}.`,
  ].filter((finding) => typeof finding === 'string');
}

function describeTransfer(direction: Direction, paths: readonly PathHistory[]): string {
  const { name, delivery, bytes } = direction;
  const shares = paths.map(({ id }) => `path ${id} ${formatShare(direction.paths.of(id).packets.sum, bytes)}`);
  const byPath = paths.length > 1 ? ` Shares: ${shares.join(', ')}.` : ' There was only one path.';
  if (delivery.firstMs === undefined)
    return `This end ${name} ${formatSize(bytes)} in packets, and no stream data is known to have arrived.${byPath}`;
  const rate = formatRate(delivery.bytes, delivery.lastMs);
  const verb = name === 'sent' ? 'delivered' : name;
  return `This end ${verb} ${formatSize(delivery.bytes)} of stream data in ${formatDuration(delivery.lastMs)}, which is ${rate}.${byPath}`;
}

function describeWaits({ name, delivery }: Direction, endMs: number): string | undefined {
  const waits = delivery.waits(endMs);
  if (waits.length === 0) return undefined;
  const longest = waits.reduce((a, b) => (lengthOf(b) > lengthOf(a) ? b : a));
  const blame = `${name === 'sent' ? 'the data had first gone' : 'it ended with data'} on path ${longest.path ?? 0}`;
  return (
    `The receiver waited ${times(waits.length)}, ${formatDuration(sum(waits.map(lengthOf)))} in all. ` +
    `The longest wait was ${formatDuration(lengthOf(longest))} from ${formatDuration(longest.fromMs)}, ` +
    `${longest.forGap ? 'for a gap in the data' : 'with nothing arriving'}; ${longest.path === undefined ? 'the log ends in it' : blame}.`
  );
}

function describePath(path: PathHistory, { directions, endMs }: Recording): (string | false)[] {
  const name = `Path ${path.id}`;
  const states = path.states(endMs);
  const silent = states.filter(({ state }) => state === 'silent');
  const closed = states.find(({ state }) => state === 'closed');
  const neverWorked = states.length > 0 && states.every(({ state }) => state === 'validating' || state === 'closed');
  const [lowestMs, medianMs] = [0, 0.5].map((share) => (path.rttMs.count > 0 ? quantile(path.rttMs.values, share) : 0));
  return [
    neverWorked && `${name} was never validated.`,
    silent.length > 0 &&
      `${name} was silent for ${formatDuration(sum(silent.map(lengthOf)))}, first at ${formatDuration(silent[0].fromMs)}.`,
    !neverWorked && closed !== undefined && `${name} was closed at ${formatDuration(closed.fromMs)}.`,
    ...directions.map((direction) => {
      const [lost, all] = lossOf(direction, path.id);
      const isNotable = lost >= Math.max(NOTABLE_LOSS.packets, NOTABLE_LOSS.share * all);
      return (
        isNotable &&
        `${name} lost ${formatShare(lost, all)} of the packets ${direction.name === 'sent' ? 'from' : 'to'} this end.`
      );
    }),
    medianMs > Math.max(NOTABLE_QUEUE.factor * lowestMs, lowestMs + NOTABLE_QUEUE.ms) &&
      `${name} had a queue: its median RTT was ${formatDuration(medianMs)}, and its lowest ${formatDuration(lowestMs)}.`,
  ];
}

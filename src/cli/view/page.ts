import { basename } from 'node:path';
import { quantile } from '../../sim/lab/statistics.js';
import { formatDuration } from '../../sim/lab/units.js';
import type { Block, Page, Table } from '../../sim/page/model.js';
import { formatSize } from '../values.js';
import { Charts } from './charts.js';
import type { Direction } from './directions.js';
import { formatShare, lossOf } from './findings.js';
import type { Recording } from './recording.js';

export function pageOf(file: string, recording: Recording, findings: readonly string[]): Page {
  const { side, endMs, events, directions, histories, paths } = recording;
  const omitted =
    histories.size > paths.length ? ` Of its ${histories.size} paths, the ${paths.length} busiest are shown.` : '';
  const tables = directions.map((direction): Block => ({ kind: 'table', table: pathTable(recording, direction) }));
  return {
    title: basename(file),
    introduction: `A connection as its ${side || 'one end'} saw it: ${events} events in ${formatDuration(endMs)}.${omitted}`,
    sections: [
      { heading: 'Summary', blocks: [{ kind: 'list', items: findings }, ...tables] },
      { heading: 'Over time', blocks: [{ kind: 'charts', charts: new Charts(recording).all() }] },
    ],
  };
}

function pathTable({ paths }: Recording, direction: Direction): Table {
  return {
    caption: `What this end ${direction.name}`,
    labelColumns: 2,
    head: ['path', 'addresses', 'bytes', 'share', 'packets lost', 'reinjected', 'lowest RTT', 'median RTT'],
    rows: paths.map(({ id, addresses, rttMs }) => {
      const { packets, copies } = direction.paths.of(id);
      const [lost, all] = lossOf(direction, id);
      return [
        ...[String(id), addresses || '–', formatSize(packets.sum), formatShare(packets.sum, direction.bytes)],
        ...[`${lost} (${formatShare(lost, all)})`, formatSize(copies.sum)],
        ...[0, 0.5].map((share) => (rttMs.count > 0 ? formatDuration(quantile(rttMs.values, share)) : '–')),
      ];
    }),
  };
}

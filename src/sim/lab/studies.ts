/**
 * The evaluation in Tobias Viernickel, "Design and Implementation of a Multipath Extension for QUIC" (master's thesis,
 * TU Darmstadt, 2017), chapters 6 and 7. The published figures are those that its text gives.
 */
import type { PublishedFigure } from './results.js';
import type { ScenarioDefinition } from './scenario.js';

export interface Study extends ScenarioDefinition {
  name: string;
  description: string;
  published?: readonly PublishedFigure[];
}

const LINK = { rate: '10 Mbit/s', rtt: '44 ms' };
const TWO_LINKS = [
  { name: 'first', ...LINK },
  { name: 'second', ...LINK },
];
const OURS_AND_THEIRS = ['earliest-arrival', 'min-rtt'];
const WITH_ROUND_ROBIN = [...OURS_AND_THEIRS, 'round-robin'];
const SETUPS = ['1: 10 Mbit/s, 44 ms', '2: 5 Mbit/s, 204 ms', '3: 50 Mbit/s, 24 ms'];
/** The thesis leaves 4 ms of each RTT out of its ratios: these are 0.5, 1, 2, 3 and 5. */
const SECOND_RTTS = ['24 ms', '44 ms', '84 ms', '124 ms', '204 ms'];

type Row = [labels: string[], scheduler: string | null, metric: string, text: string, value?: number];

/** A row's labels are those of the varied keys, in their order. */
function study(section: string, definition: Study, rows: Row[]): Study {
  const keys = Object.keys(definition.vary ?? {});
  const source = `Viernickel 2017, ${section}`;
  const published = rows.map(([labels, scheduler, metric, text, value]) => {
    const values = Object.fromEntries(keys.map((key, index) => [key, labels[index]]));
    return { source, values, scheduler, metric, text, ...(value !== undefined && { value }) };
  });
  return {
    scheduler: OURS_AND_THEIRS,
    ...definition,
    description: `${definition.description} After ${source}.`,
    published,
  };
}

export const STUDIES: readonly Study[] = [
  study(
    '6.2',
    {
      name: 'setups',
      description: '1 MB over 10 Mbit/s and 44 ms, with a second link that is equal, poor or good.',
      links: TWO_LINKS,
      workload: { type: 'file', size: '1 MB' },
      scheduler: WITH_ROUND_ROBIN,
      vary: {
        'links.second': {
          [SETUPS[0]]: LINK,
          [SETUPS[1]]: { rate: '5 Mbit/s', rtt: '204 ms' },
          [SETUPS[2]]: { rate: '50 Mbit/s', rtt: '24 ms' },
        },
      },
    },
    [
      [[SETUPS[0]], null, 'timeMs', '1.05 s', 1050],
      [[SETUPS[0]], 'min-rtt', 'timeMs', 'under 0.7 s', 700],
      [[SETUPS[0]], 'round-robin', 'timeMs', 'under 0.7 s', 700],
      [[SETUPS[1]], 'min-rtt', 'speedup', 'slightly under 1'],
      [[SETUPS[1]], 'round-robin', 'speedup', '0.83 (20% more time)', 0.83],
      [[SETUPS[2]], 'round-robin', 'timeMs', 'more than with min-rtt'],
      [[SETUPS[2]], 'min-rtt', 'timeMs', 'less than with round-robin'],
    ],
  ),
  study(
    '7.1.1',
    {
      name: 'sizes',
      description: '1 kB to 100 MB over two equal links of 1 to 100 Mbit/s and 24 to 204 ms.',
      links: TWO_LINKS,
      workload: { type: 'file' },
      scheduler: WITH_ROUND_ROBIN,
      vary: {
        'workload.size': ['1 kB', '10 kB', '100 kB', '1 MB', '10 MB', '100 MB'],
        'links.*.rtt': ['24 ms', '44 ms', '104 ms', '204 ms'],
        'links.*.rate': ['1 Mbit/s', '10 Mbit/s', '100 Mbit/s'],
      },
    },
    [
      [['1 kB', '44 ms', '10 Mbit/s'], 'min-rtt', 'speedup', 'as good as one path', 1],
      [['10 kB', '44 ms', '10 Mbit/s'], 'min-rtt', 'speedup', 'as good as one path', 1],
      [['100 kB', '44 ms', '10 Mbit/s'], 'min-rtt', 'speedup', 'significantly over 1'],
      [['100 MB', '44 ms', '10 Mbit/s'], 'min-rtt', 'speedup', 'nearly 2', 2],
      [['100 MB', '44 ms', '10 Mbit/s'], 'round-robin', 'speedup', 'similar to min-rtt'],
    ],
  ),
  study(
    '7.1.2',
    {
      name: 'rate-ratio',
      description: 'A second link with 0.5 to 5 times the rate of the first, which has 10 Mbit/s. Both have 44 ms.',
      links: TWO_LINKS,
      workload: { type: 'file' },
      vary: {
        'links.second.rate': ['5 Mbit/s', '10 Mbit/s', '30 Mbit/s', '50 Mbit/s'],
        'workload.size': ['1 MB', '100 MB'],
      },
    },
    [
      [['5 Mbit/s', '1 MB'], 'min-rtt', 'speedup', '1.2', 1.2],
      [['50 Mbit/s', '1 MB'], 'min-rtt', 'speedup', 'over 1.8', 1.8],
      [['10 Mbit/s', '100 MB'], 'min-rtt', 'speedup', 'almost 2', 2],
      [['30 Mbit/s', '100 MB'], 'min-rtt', 'speedup', 'almost 4', 4],
      [['50 Mbit/s', '100 MB'], 'min-rtt', 'speedup', 'almost 6', 6],
    ],
  ),
  study(
    '7.1.2',
    {
      name: 'rtt-ratio',
      description: 'A second link with 0.5 to 5 times the RTT of the first, which has 44 ms. Both have 10 Mbit/s.',
      links: TWO_LINKS,
      workload: { type: 'file' },
      vary: { 'links.second.rtt': SECOND_RTTS, 'workload.size': ['1 MB', '100 MB'] },
    },
    [
      [['24 ms', '1 MB'], 'min-rtt', 'speedup', 'almost 1.6', 1.6],
      [['44 ms', '1 MB'], 'min-rtt', 'speedup', 'almost 1.6', 1.6],
      [['204 ms', '1 MB'], 'min-rtt', 'speedup', 'barely over 1'],
      [['204 ms', '100 MB'], 'min-rtt', 'speedup', 'almost 2', 2],
    ],
  ),
  study(
    '7.1.2',
    {
      name: 'rtt-ratio-small',
      description: '100 kB over two links of 10 Mbit/s. The first has 44 ms, so 124 ms on the second is RTT ratio 3.',
      links: TWO_LINKS,
      workload: { type: 'file', size: '100 kB' },
      vary: { 'links.second.rtt': SECOND_RTTS },
    },
    [
      [['124 ms'], 'min-rtt', 'speedup', 'under 1: a slow-down'],
      [['204 ms'], 'min-rtt', 'speedup', 'under 1: a slow-down'],
    ],
  ),
  study(
    '7.1.2',
    {
      name: 'last-round',
      description:
        'Small files at RTT ratio 3: two links of 10 Mbit/s, with 44 and 124 ms. It costs time if the last round goes to the far one.',
      links: [LINK, { ...LINK, rtt: '124 ms' }],
      workload: { type: 'file' },
      vary: { 'workload.size': Array.from({ length: 13 }, (_, index) => `${10 * (index + 1)} kB`) },
    },
    [[['100 kB'], 'min-rtt', 'speedup', 'under 1: a slow-down']],
  ),
  study(
    '7.1.3',
    {
      name: 'paths',
      description: 'One to five links of 10 Mbit/s and 44 ms.',
      links: Array.from({ length: 5 }, () => LINK),
      workload: { type: 'file' },
      vary: { paths: [1, 2, 3, 4, 5], 'workload.size': ['1 MB', '100 MB'] },
    },
    [
      [['5', '1 MB'], 'min-rtt', 'speedup', '2', 2],
      [['5', '100 MB'], 'min-rtt', 'speedup', 'over 4', 4],
      [['1', '100 MB'], null, 'timeMs', 'over 80 s', 80_000],
      [['5', '100 MB'], 'min-rtt', 'timeMs', 'under 20 s', 20_000],
    ],
  ),
  study(
    '7.3',
    {
      name: 'pages',
      description:
        'Web pages over two links of 10 Mbit/s and 44 ms. Their sizes are published; their parts are our choice.',
      links: TWO_LINKS,
      workload: { type: 'page' },
      vary: {
        'workload.resources': {
          'article, 510 kB': [
            { name: 'document', size: '60 kB' },
            { name: 'styles', size: '20 kB', count: 2, urgency: 0 },
            { name: 'scripts', size: '40 kB', count: 3, urgency: 1 },
            { name: 'images', size: '12.5 kB', count: 20, urgency: 5 },
            { name: 'icons', size: '4 kB', count: 10, after: 'styles', urgency: 5 },
          ],
          'news, 8.2 MB': [
            { name: 'document', size: '200 kB' },
            { name: 'styles', size: '100 kB', count: 4, urgency: 0 },
            { name: 'scripts', size: '120 kB', count: 20, urgency: 1 },
            { name: 'images', size: '80 kB', count: 50, urgency: 5 },
            { name: 'fonts', size: '50 kB', count: 4, after: 'styles', urgency: 2 },
            { name: 'widgets', size: '40 kB', count: 25, after: 'scripts' },
          ],
        },
      },
    },
    [
      [['article, 510 kB'], 'min-rtt', 'speedup', 'over 1'],
      [['news, 8.2 MB'], 'min-rtt', 'speedup', 'over 1'],
    ],
  ),
  study(
    '7.4',
    {
      name: 'urgent',
      description:
        'An urgent 1 kB beside 10 MB, over 44 and 124 ms at 10 Mbit/s. Wanted at 0 s, it waits for the handshake too.',
      links: [LINK, { ...LINK, rtt: '124 ms' }],
      workload: { type: 'urgent', size: '1 kB', bulk: '10 MB' },
      vary: { 'workload.at': ['0 s', '2 s'] },
      seeds: 2,
    },
    [
      [['0 s'], 'min-rtt', 'urgentMs', '150 ms (Multipath TCP: 400 ms)', 150],
      [['2 s'], 'min-rtt', 'urgentMs', '150 ms (Multipath TCP: 400 ms)', 150],
    ],
  ),
];

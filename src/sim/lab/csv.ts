import { metricNames, runsOf, type LabResults } from './results.js';

type Cell = string | number | undefined;

/** A spreadsheet would run text that starts like a formula, so an apostrophe goes before it. */
function formatCell(cell: Cell = ''): string {
  if (typeof cell === 'number') return String(cell);
  const text = /^(\s*[=+\-@]|[\t\r\n])/.test(cell) ? `'${cell}` : cell;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** One row for each run, as in RFC 4180. */
export function formatCsv({ scenarios }: LabResults): string {
  const keys = [...new Set(scenarios.flatMap(({ varied }) => varied))];
  const metrics = metricNames(scenarios.flatMap(runsOf));
  const limited = metrics.filter((name) => scenarios.some(({ points }) => points.some(({ limits }) => name in limits)));
  const head = [
    'scenario',
    ...keys,
    'variant',
    'scheduler',
    'cc',
    'dialect',
    'seed',
    ...metrics,
    ...limited.map((name) => `limit.${name}`),
    'error',
  ];
  const rows = scenarios.flatMap((scenario) =>
    scenario.points.flatMap(({ values, limits, variants }) =>
      variants.flatMap(({ name, scheduler, cc, dialect, runs }) =>
        runs.map((run): Cell[] => [
          ...[scenario.name, ...keys.map((key) => values[key]), name, scheduler, cc, dialect, run.seed],
          ...[...metrics.map((metric) => run.metrics[metric]), ...limited.map((metric) => limits[metric]), run.error],
        ]),
      ),
    ),
  );
  return [head, ...rows].map((row) => `${row.map((cell) => formatCell(cell)).join(',')}\r\n`).join('');
}

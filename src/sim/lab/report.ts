import { NEUTRAL, paletteColor, type Block, type Chart, type Datum, type Series } from '../page/model.js';
import { formatPage } from '../page/page.js';
import { formatMetric, metricLabel, metricUnit } from './metrics.js';
import { BASELINE_NAME, describeValues } from './plan.js';
import { metricNames, runsOf, type LabResults, type PointResult, type ScenarioResult } from './results.js';
import { isAbout, isRunLike, metricTable, publishedTable, unfinishedRuns } from './tables.js';

/** Fewer values than this are shown as bars. */
const MIN_LINE_POINTS = 4;
/** Values that differ by more than this factor get a logarithmic axis. */
const MAX_LINEAR_RANGE = 20;
/** Times beyond this are plotted in seconds. */
const MAX_PLOTTED_MS = 2000;

/** One HTML page with plots and tables, which needs no other file and no network. */
export function formatReport({ seed, scenarios }: LabResults): string {
  const names = scenarios.flatMap(({ points }) =>
    points[0].variants.map(({ name }) => name).filter((name) => name !== BASELINE_NAME),
  );
  const colors = new Map([...new Set(names)].map((name, index) => [name, paletteColor(index)]));
  return formatPage({
    title: 'mpquic lab',
    introduction:
      `The real stack on simulated links, with seeds from ${seed}. Marks are medians, and whiskers run from the lowest to the highest value over the seeds. Lines with equal values cover each other. ` +
      'The physical limit is that of a sender with no slow start and no competition. “One path” is plain QUIC on the first link.',
    sections: scenarios.map((scenario) => ({ heading: scenario.name, blocks: blocksOf(scenario, colors) })),
  });
}

function blocksOf(scenario: ScenarioResult, colors: ReadonlyMap<string, string>): Block[] {
  const { description, shown, varied, points } = scenario;
  const measured = metricNames(runsOf(scenario));
  const plotted = shown
    .flatMap((metric) => (metric === 'timeMs' && varied.length > 0 ? [metric, 'speedup'] : [metric]))
    .filter((metric) => measured.includes(metric));
  // The first varied key runs along the axis, and each combination of the others has a plot of its own.
  const panels = new Map<string, PointResult[]>();
  for (const point of points) {
    const subtitle = describeValues(Object.fromEntries(varied.slice(1).map((key) => [key, point.values[key]])));
    panels.set(subtitle, [...(panels.get(subtitle) ?? []), point]);
  }
  const charts = plotted.map((metric) =>
    [...panels].map(([subtitle, own]) => ({ ...chartOf(scenario, own, metric, colors), subtitle })),
  );
  const counts = points.map(({ variants }) => variants[0].runs.length);
  const [fewest, most] = [Math.min(...counts), Math.max(...counts)];
  const seeds = `Each point has ${fewest < most ? `${fewest} to ` : ''}${most} seed${most > 1 ? 's' : ''}.`;
  const published = publishedTable(scenario);
  const unfinished = unfinishedRuns(scenario);
  return [
    { kind: 'text', text: `${description} ${seeds}`.trim() },
    ...(unfinished.length > 0 ? [{ kind: 'list', items: unfinished } as const] : []),
    ...(panels.size > 1 ? charts : [charts.flat()]).map((group) => ({ kind: 'charts', charts: group }) as const),
    ...(published ? [{ kind: 'table', table: published } as const] : []),
    {
      kind: 'details',
      summary: 'All figures',
      tables: measured.map((metric) => metricTable(scenario, metric, 'range')),
    },
  ];
}

function chartOf(
  scenario: ScenarioResult,
  points: readonly PointResult[],
  metric: string,
  colors: ReadonlyMap<string, string>,
): Chart {
  const key = scenario.varied.at(0);
  const xOf = ({ values }: PointResult): string => (key === undefined ? '' : values[key]);
  const asBars = points.length < MIN_LINE_POINTS;
  const medians = points.flatMap(({ variants }) => variants.flatMap(({ summary }) => summary[metric]?.median ?? []));
  const [least, most] = [Math.min(...medians), Math.max(...medians)];
  const inSeconds = metricUnit(metric) === 'ms' && most > MAX_PLOTTED_MS;
  const scale = inSeconds ? 1000 : 1;
  const datum = (point: PointResult, value: number): Datum => ({
    x: xOf(point),
    y: value / scale,
    text: formatMetric(metric, value),
  });

  const variants = points[0].variants.map(({ name }, index): Series => ({
    name,
    color: colors.get(name) ?? NEUTRAL.baseline,
    mark: asBars ? 'bar' : 'line',
    data: points.flatMap((point) => {
      const spread = point.variants[index].summary[metric];
      return spread ? [{ ...datum(point, spread.median), low: spread.min / scale, high: spread.max / scale }] : [];
    }),
  }));
  const limits = points.flatMap((point) => {
    const limit = limitOf(point, metric);
    return limit === undefined ? [] : [datum(point, limit)];
  });
  const published = scenario.published.flatMap((figure) => {
    const point = points.find((each) => isAbout(figure, each));
    if (!point || figure.metric !== metric || figure.value === undefined) return [];
    const beside = point.variants.find((variant) => isRunLike(figure, variant))?.name;
    return beside === undefined ? [] : [{ ...datum(point, figure.value), text: figure.text, beside }];
  });
  const references: Series[] = [
    { name: 'physical limit', color: NEUTRAL.ink, mark: 'limit', data: limits },
    { name: 'published', color: NEUTRAL.ink, mark: 'diamond', data: published },
  ];
  return {
    kind: asBars ? 'bars' : 'lines',
    title: metricLabel(metric),
    x: { label: key ?? '', categories: points.map(xOf) },
    y: {
      label: inSeconds ? 's' : metricUnit(metric),
      logarithmic: !asBars && least > 0 && most / least > MAX_LINEAR_RANGE,
    },
    series: [...variants, ...references.filter(({ data }) => data.length > 0)],
  };
}

/** The limit of the speed-up is that of the time, set against the measured baseline. */
function limitOf({ limits, variants }: PointResult, metric: string): number | undefined {
  if (metric !== 'speedup') return metric in limits ? limits[metric] : undefined;
  const baselines = variants.filter(({ baseline }) => baseline);
  const aloneMs = baselines.length === 1 ? baselines[0].summary.timeMs?.median : undefined;
  return aloneMs !== undefined && 'timeMs' in limits ? aloneMs / limits.timeMs : undefined;
}

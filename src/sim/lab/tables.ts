/** The results as tables, for the terminal and the report alike. */
import type { Table } from '../page/model.js';
import { formatMetric, metricLabel } from './metrics.js';
import { describeValues } from './plan.js';
import type { PointResult, PublishedFigure, ScenarioResult, VariantResult } from './results.js';
import { TRANSPORTS } from './scenario.js';

const NO_VALUE = '–';

/** Medians, each with its speed-up or with its range over the seeds. */
export function metricTable({ varied, points }: ScenarioResult, metric: string, detail: 'speedup' | 'range'): Table {
  const hasLimit = points.some(({ limits }) => metric in limits);
  const cell = ({ summary, runs, baseline }: VariantResult): string => {
    const spread = summary[metric];
    const unfinished = runs.filter(({ error }) => error !== undefined).length;
    if (!spread) return unfinished > 0 ? 'unfinished' : NO_VALUE;
    const [median, min, max] = [spread.median, spread.min, spread.max].map((value) => formatMetric(metric, value));
    const { speedup } = summary;
    const notes = [
      detail === 'range' && min !== max && `${min} to ${max}`,
      detail === 'speedup' && metric === 'timeMs' && !baseline && speedup && formatMetric('speedup', speedup.median),
      unfinished > 0 && `${unfinished} unfinished`,
    ].filter(Boolean);
    return notes.length > 0 ? `${median} (${notes.join('; ')})` : median;
  };
  return {
    caption: metricLabel(metric),
    labelColumns: varied.length,
    head: [...varied, ...points[0].variants.map(({ name }) => name), ...(hasLimit ? ['limit'] : [])],
    rows: points.map(({ values, variants, limits }) => [
      ...varied.map((key) => values[key]),
      ...variants.map(cell),
      ...(hasLimit ? [metric in limits ? formatMetric(metric, limits[metric]) : NO_VALUE] : []),
    ]),
  };
}

export function isAbout(figure: PublishedFigure, point: PointResult): boolean {
  return Object.entries(figure.values).every(([key, label]) => point.values[key] === label);
}

export function isRunLike(figure: PublishedFigure, variant: VariantResult): boolean {
  return figure.scheduler === (variant.baseline ? null : variant.scheduler);
}

/** Each published figure beside ours with the same scheduler, and with the default one. */
export function publishedTable({ varied, points, published }: ScenarioResult): Table | undefined {
  const rows = published.flatMap((figure) => {
    const { metric, scheduler } = figure;
    const variants = points.find((point) => isAbout(figure, point))?.variants ?? [];
    const median = (variant: VariantResult | undefined): string => {
      const spread = variant?.summary[metric];
      return spread ? formatMetric(metric, spread.median) : NO_VALUE;
    };
    return variants
      .filter((variant) => isRunLike(figure, variant))
      .map((variant) => {
        const ours = variants.find(
          (other) =>
            !other.baseline &&
            other.scheduler === TRANSPORTS.scheduler.fallback &&
            other.cc === variant.cc &&
            other.dialect === variant.dialect,
        );
        const what = metric === 'speedup' ? 'speed-up' : 'time';
        return [
          ...varied.map((key) => figure.values[key]),
          `${what}, ${variant.name}`,
          figure.text,
          median(variant),
          scheduler ? median(ours) : NO_VALUE,
        ];
      });
  });
  if (rows.length === 0) return undefined;
  const head = [...varied, 'figure', 'published', 'here', 'our default'];
  return { caption: `Beside ${published[0].source}`, labelColumns: varied.length + 2, head, rows };
}

/** One line for each variant of a point that has runs which did not finish. */
export function unfinishedRuns({ points }: ScenarioResult): string[] {
  return points.flatMap(({ values, variants }) =>
    variants.flatMap(({ name, runs }) => {
      const run = runs.find(({ error }) => error !== undefined);
      const where = describeValues(values);
      return run ? [`${name} did not finish${where && ` at ${where}`} with seed ${run.seed}: ${run.error ?? ''}`] : [];
    }),
  );
}

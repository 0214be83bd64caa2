import { quantile } from './statistics.js';
import type { Metrics } from './workloads/workload.js';

/** What `mpquic lab --json` prints. */
export interface LabResults {
  version: 1;
  /** The first of the seeds. */
  seed: number;
  scenarios: ScenarioResult[];
}

export interface ScenarioResult {
  name: string;
  description: string;
  /** The keys that were varied. */
  varied: readonly string[];
  /** The metrics that tables and plots show, the main one first. */
  shown: readonly string[];
  points: PointResult[];
  published: readonly PublishedFigure[];
}

/** One combination of the varied values. */
export interface PointResult {
  values: Readonly<Record<string, string>>;
  /** The physical limit of those metrics that have one. */
  limits: Metrics;
  /** The same at every point. */
  variants: VariantResult[];
}

export interface Variant {
  name: string;
  scheduler: string;
  cc: string;
  dialect: string;
  /** Whether this is the first link alone. */
  baseline: boolean;
}

export interface VariantResult extends Variant {
  /** Of each metric, over the runs that finished. */
  summary: Partial<Record<string, Spread>>;
  runs: RunResult[];
}

export interface Spread {
  median: number;
  min: number;
  max: number;
}

export interface RunResult {
  seed: number;
  metrics: Metrics;
  /** The UDP payload that the server sent on each link. */
  linkBytes: number[];
  /** Why the run did not finish. */
  error?: string;
}

/** A figure from the literature, and where it belongs among ours. */
export interface PublishedFigure {
  source: string;
  values: Readonly<Record<string, string>>;
  /** Null for one path. */
  scheduler: string | null;
  metric: string;
  /** What the text says, and the number in it, if it has one. */
  text: string;
  value?: number;
}

/** Keeps microseconds, and drops the noise of floating point. */
export function rounded(metrics: Partial<Metrics>): Metrics {
  return Object.fromEntries(
    Object.entries(metrics).flatMap(([name, value]) =>
      Number.isFinite(value) ? [[name, Number(value?.toFixed(3))]] : [],
    ),
  );
}

export function metricNames(runs: readonly RunResult[]): string[] {
  return [...new Set(runs.flatMap(({ metrics }) => Object.keys(metrics)))];
}

export function runsOf({ points }: Pick<ScenarioResult, 'points'>): RunResult[] {
  return points.flatMap(({ variants }) => variants.flatMap(({ runs }) => runs));
}

export function summarize(runs: readonly RunResult[]): Record<string, Spread> {
  return Object.fromEntries(
    metricNames(runs).map((name) => {
      const values = runs.filter(({ metrics }) => name in metrics).map(({ metrics }) => metrics[name]);
      const { median } = rounded({ median: quantile(values, 0.5) });
      return [name, { median, min: Math.min(...values), max: Math.max(...values) }];
    }),
  );
}

/** Lists the runs that scenarios need, and puts their results in order. Who runs them, and where, is left open. */
import { integerOption } from '../../core/option-checks.js';
import { PhysicalLimit } from './limit.js';
import { firstLinks } from './network.js';
import { metricNames, rounded, runsOf, summarize } from './results.js';
import type { LabResults, PointResult, RunResult, ScenarioResult, Variant } from './results.js';
import { MAX_SEEDS, TRANSPORTS, type Point, type Scenario, type TransportKey } from './scenario.js';
import type { Trial } from './trial.js';
import { WORKLOADS } from './workloads/index.js';

export interface PlanOptions extends Partial<Record<TransportKey, readonly string[]>> {
  readonly seed?: number;
  readonly seeds?: number;
}

export const BASELINE_NAME = 'one path';

type Lookup = (trial: number) => RunResult;

/** Unless told otherwise, a point gets as many seeds as move this much, within these bounds. */
const DEFAULT_SEEDS = { bytes: 30e6, min: 1, max: 5 };
/** Unless told otherwise, a run is given up after five minutes and twenty times what it must take. */
const DEFAULT_TIMEOUT = { baseMs: 300_000, factor: 20 };

export class Plan {
  readonly trials: Trial[] = [];
  private readonly seed: number;
  /** Equal trials run once, as the baseline does while only the second link is varied. */
  private readonly known = new Map<string, number>();
  private readonly identities = new Map<unknown, number>();
  private readonly scenarios: ((lookup: Lookup) => ScenarioResult)[];

  constructor(
    scenarios: readonly Scenario[],
    private readonly options: PlanOptions,
  ) {
    this.seed = integerOption('seed', options.seed ?? 1, 0, 2 ** 32);
    integerOption('seeds', options.seeds ?? 1, 1, MAX_SEEDS);
    this.scenarios = scenarios.map((scenario) => this.addScenario(scenario));
  }

  /** Takes one result for each of `trials`. */
  assemble(results: readonly RunResult[]): LabResults {
    return {
      version: 1,
      seed: this.seed,
      scenarios: this.scenarios.map((assemble) => assemble((trial) => results[trial])),
    };
  }

  private addScenario(scenario: Scenario): (lookup: Lookup) => ScenarioResult {
    const { name, description, varied, published } = scenario;
    const variants = variantsOf(scenario, this.options);
    const planned = scenario.points.map((point) => this.addPoint(scenario, point, variants));
    return (lookup) => {
      const points = planned.map((assemble) => assemble(lookup));
      const shown = scenario.points.flatMap(({ workload, network }) => [
        ...(workload.type === 'custom'
          ? metricNames(runsOf({ points })).filter((each) => each !== 'speedup')
          : WORKLOADS[workload.type].shown),
        ...(workload.type === 'file' && network.events.length > 0 ? ['longestWaitMs'] : []),
        ...(network.flows.length > 0 ? ['competingMbps'] : []),
      ]);
      return { name, description, varied, shown: [...new Set(shown)], points, published };
    };
  }

  private addPoint(
    { name, source }: Scenario,
    point: Point,
    variants: readonly Variant[],
  ): (lookup: Lookup) => PointResult {
    const { values, workload } = point;
    const type = WORKLOADS[workload.type];
    const bytes = type.payloadBytes(workload.parameters);
    const affordable = Math.max(
      DEFAULT_SEEDS.min,
      Math.min(DEFAULT_SEEDS.max, Math.floor(DEFAULT_SEEDS.bytes / bytes)),
    );
    const seeds = Array.from(
      { length: this.options.seeds ?? point.seeds ?? affordable },
      (_, index) => this.seed + index,
    );
    const title = Object.keys(values).length > 0 ? `${name} (${describeValues(values)})` : name;

    const trials = variants.map(({ scheduler, cc, dialect, baseline }) => {
      const network = baseline ? firstLinks(point.network, 1) : point.network;
      const leastMs = Math.max(
        new PhysicalLimit(network).downloadMs(bytes) ?? 0,
        type.durationMs?.(workload.parameters) ?? 0,
      );
      const timeoutMs = point.timeoutMs ?? Math.round(DEFAULT_TIMEOUT.baseMs + DEFAULT_TIMEOUT.factor * leastMs);
      return seeds.map((seed) =>
        this.add({ title, source, network, workload, scheduler, cc, dialect, seed, timeoutMs }),
      );
    });
    const limits = rounded(type.limits(workload.parameters, new PhysicalLimit(point.network)));

    return (lookup) => ({
      values,
      limits,
      variants: variants.map((variant, index) => {
        const alone = variants.findIndex(({ baseline, cc }) => baseline && cc === variant.cc);
        const runs = trials[index].map(lookup).map((run, at) => {
          const speedup = alone < 0 ? undefined : lookup(trials[alone][at]).metrics.timeMs / run.metrics.timeMs;
          return { ...run, metrics: rounded({ ...run.metrics, speedup }) };
        });
        return { ...variant, summary: summarize(runs), runs };
      }),
    });
  }

  private add(trial: Trial): number {
    const key = JSON.stringify({ ...trial, title: '', source: '' }, (name, value: unknown) => {
      if (name !== 'trace' && typeof value !== 'function') return value;
      if (!this.identities.has(value)) this.identities.set(value, this.identities.size);
      return this.identities.get(value);
    });
    const index = this.known.get(key) ?? this.trials.push(trial) - 1;
    this.known.set(key, index);
    return index;
  }
}

export function describeValues(values: Readonly<Record<string, string>>): string {
  return Object.entries(values)
    .map(([key, label]) => `${key} = ${label}`)
    .join(', ');
}

/** Built-in names among the options replace the scenario's choice. The user's own code runs beside them. */
function variantsOf(scenario: Scenario, options: PlanOptions): Variant[] {
  const chosen = (key: TransportKey): string[] => {
    const given = options[key] ?? [];
    const replaces = given.some((name) => TRANSPORTS[key].names.includes(name));
    return [...new Set([...(replaces ? [] : scenario.transports[key]), ...given])];
  };
  const [schedulers, controllers, dialects] = [chosen('scheduler'), chosen('cc'), chosen('dialect')];
  return controllers.flatMap((cc) => {
    const named = (first: string, dialect?: string): string =>
      [first, controllers.length > 1 && cc, dialects.length > 1 && dialect].filter(Boolean).join(', ');
    const baseline = {
      name: named(BASELINE_NAME),
      scheduler: TRANSPORTS.scheduler.fallback,
      cc,
      dialect: 'none',
      baseline: true,
    };
    const others = dialects.flatMap((dialect) =>
      schedulers.map((scheduler) => ({ name: named(scheduler, dialect), scheduler, cc, dialect, baseline: false })),
    );
    return scenario.baseline ? [baseline, ...others] : others;
  });
}

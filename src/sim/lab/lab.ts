import { existsSync } from 'node:fs';
import { invalidOption } from '../../core/option-checks.js';
import type {
  CongestionControllerFactory,
  CongestionControlName,
  DialectName,
  Scheduler,
  SchedulerName,
} from '../../index.js';
import { BUILT_IN, GROUPS } from './built-in.js';
import { Plan } from './plan.js';
import type { LabResults, RunResult } from './results.js';
import {
  defineScenario,
  loadScenario,
  TRANSPORTS,
  type Scenario,
  type ScenarioDefinition,
  type TransportKey,
} from './scenario.js';
import { runTrial } from './trial.js';

/** Built-in names replace a scenario's own choice. Code of your own, under a name, runs beside them. */
export interface LabOptions {
  /** The first seed. The default is 1. */
  seed?: number;
  /** How many seeds each point gets. */
  seeds?: number;
  schedulers?: readonly (SchedulerName | { name: string; create: () => Scheduler })[];
  controllers?: readonly (CongestionControlName | { name: string; create: CongestionControllerFactory })[];
  dialects?: readonly (DialectName | 'none')[];
  onProgress?: (done: number, total: number) => void;
  signal?: AbortSignal;
}

/** Runs scenarios in this thread. Each is the name of a built-in one, a file, or what a file would hold. */
export async function runLab(
  scenarios: readonly (string | ScenarioDefinition)[],
  options: LabOptions = {},
): Promise<LabResults> {
  const { seed, seeds, onProgress, signal } = options;
  const schedulers = byName('scheduler', options.schedulers);
  const controllers = byName('cc', options.controllers);
  const dialect = [...byName('dialect', options.dialects).keys()];
  const choices = { scheduler: [...schedulers.keys()], cc: [...controllers.keys()], dialect };
  const plan = new Plan(await findScenarios(scenarios), { seed, seeds, ...choices });
  const results: RunResult[] = [];
  for (const trial of plan.trials) {
    results.push(
      await runTrial(trial, { scheduler: schedulers.get(trial.scheduler), cc: controllers.get(trial.cc) }, signal),
    );
    onProgress?.(results.length, plan.trials.length);
  }
  return plan.assemble(results);
}

/** @internal */
export async function findScenarios(wanted: readonly (string | ScenarioDefinition)[]): Promise<Scenario[]> {
  if (typeof wanted === 'string') throw invalidOption('scenarios', 'a list');
  const scenarios: Scenario[] = [];
  for (const each of new Set(
    wanted.flatMap<string | ScenarioDefinition>((name) => (typeof name === 'string' && GROUPS.get(name)) || [name]),
  )) {
    const builtIn = BUILT_IN.find(({ name }) => name === each);
    if (builtIn) {
      const { published = [], ...definition } = builtIn;
      scenarios.push({ ...defineScenario(definition, builtIn.name), published });
    } else if (typeof each !== 'string') {
      scenarios.push(defineScenario(each, `scenario ${scenarios.length + 1}`));
    } else if (existsSync(each)) {
      scenarios.push(await loadScenario(each));
    } else {
      const names = [...GROUPS.keys(), ...BUILT_IN.map(({ name }) => name)];
      throw invalidOption('a scenario', `a file or one of ${names.join(', ')}`, each);
    }
  }
  return scenarios;
}

function byName<Create>(
  key: TransportKey,
  choices: readonly (string | { name: string; create: Create })[] = [],
): Map<string, Create | undefined> {
  const { names } = TRANSPORTS[key];
  return new Map(
    choices.map((choice) => {
      if (typeof choice === 'string') {
        if (names.includes(choice)) return [choice, undefined];
        throw invalidOption(key, `one of ${names.join(', ')}`, choice);
      }
      if (typeof choice.create === 'function' && choice.name && !names.includes(choice.name))
        return [choice.name, choice.create];
      throw invalidOption(`your own ${key}`, 'a name that no built-in one has, and a function: { name, create }');
    }),
  );
}

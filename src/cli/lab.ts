import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import { CONTROLLERS } from '../core/congestion/index.js';
import { SCHEDULERS } from '../core/scheduling/index.js';
import { BUILT_IN, GROUPS } from '../sim/lab/built-in.js';
import { formatCsv } from '../sim/lab/csv.js';
import { findScenarios } from '../sim/lab/lab.js';
import { Plan, type PlanOptions } from '../sim/lab/plan.js';
import { formatReport } from '../sim/lab/report.js';
import { MAX_SEEDS, TRANSPORTS } from '../sim/lab/scenario.js';
import type { Trial } from '../sim/lab/trial.js';
import { formatTable, type Command, type FlagValues } from './command.js';
import { errorCode, UsageError } from './errors.js';
import { checkWritable, writeOutput } from './lab/output.js';
import { runTrials } from './lab/pool.js';
import { Progress } from './lab/progress.js';
import { formatSummary } from './lab/summary.js';
import { isBuiltIn } from './user-modules.js';
import { parseInteger } from './values.js';

const FLAGS = {
  scheduler: {
    value: 'NAME|FILE',
    repeats: true,
    help: `A module of yours, to run beside the scenario's schedulers, or one to run in their place: ${TRANSPORTS.scheduler.names.join(', ')}`,
  },
  cc: { value: 'NAME|FILE', repeats: true, help: `The same for congestion control: ${TRANSPORTS.cc.names.join(', ')}` },
  dialect: { value: 'NAME', repeats: true, help: `In place of the scenario's: ${TRANSPORTS.dialect.names.join(', ')}` },
  seed: { value: 'N', help: 'The first seed, which fixes every figure. The default is 1' },
  seeds: { value: 'N', help: 'How many seeds each point gets' },
  report: { value: 'FILE', help: 'Write a page with plots, in one HTML file' },
  json: { help: 'Print the results as one line of JSON' },
  csv: { help: 'Print the results as CSV, a row for each run' },
  qlog: { value: 'DIR', help: 'Write the traces of each run to a folder in there' },
  list: { help: 'Show the built-in scenarios' },
} as const;

export const command: Command<typeof FLAGS> = {
  operands: ['[SCENARIO...]'],
  flags: FLAGS,

  async run(operands, flags) {
    if (flags.list) {
      listScenarios();
      return;
    }
    if (flags.json && flags.csv) throw new UsageError('give --json or --csv, not both');
    const options = planOptions(flags);
    const plan = new Plan(await findScenarios(operands.length > 0 ? operands : ['quick']), options);
    const { report, qlog } = flags;
    if (report !== undefined) checkWritable(report, [...operands, ...(options.scheduler ?? []), ...(options.cc ?? [])]);

    const trials = plan.trials.map((trial, index) =>
      qlog === undefined ? trial : { ...trial, qlogDir: join(qlog, folderOf(trial, index)) },
    );
    const progress = new Progress(trials);
    const results = plan.assemble(
      await runTrials(trials, (trial) => progress.onDone(trial)).finally(() => progress.end()),
    );
    if (report !== undefined) writeOutput(report, formatReport(results));
    process.stdout.on('error', (error) => {
      // A reader such as `head` has seen enough.
      if (errorCode(error) !== 'EPIPE') throw error;
    });
    process.stdout.write(
      flags.json ? `${JSON.stringify(results)}\n` : flags.csv ? formatCsv(results) : formatSummary(results),
    );
  },
};

function listScenarios(): void {
  const groups = [...GROUPS].map(([name, members]) => [name, members.join(', ')]);
  console.log(formatTable([...groups, ...BUILT_IN.map(({ name, description }) => [name, description])]));
}

function planOptions(flags: FlagValues<typeof FLAGS>): PlanOptions {
  const listed = (values: string[] = []): string[] =>
    values.flatMap((value) => (existsSync(value) ? [value] : value.split(',').map((part) => part.trim())));
  const [scheduler, cc, dialect] = [flags.scheduler, flags.cc, flags.dialect].map((values) => listed(values));
  for (const value of scheduler) isBuiltIn('--scheduler', value, SCHEDULERS);
  for (const value of cc) isBuiltIn('--cc', value, CONTROLLERS);
  const { names } = TRANSPORTS.dialect;
  const unknown = dialect.find((name) => !names.includes(name));
  if (unknown !== undefined) throw new UsageError(`--dialect must be one of ${names.join(', ')}, not ${unknown}`);
  return {
    ...{ scheduler, cc, dialect },
    seed: flags.seed === undefined ? undefined : parseInteger('--seed', flags.seed, 0, 2 ** 32),
    seeds: flags.seeds === undefined ? undefined : parseInteger('--seeds', flags.seeds, 1, MAX_SEEDS),
  };
}

function folderOf({ title, scheduler, cc, dialect, seed }: Trial, index: number): string {
  const words = [index + 1, title.slice(0, 80), basename(scheduler), basename(cc), dialect, `seed${seed}`];
  return words.join(' ').replace(/[^\w.-]+/g, '_');
}

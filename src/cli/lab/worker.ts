/** A thread that runs one trial after another. */
import { parentPort } from 'node:worker_threads';
import type { RunResult } from '../../sim/lab/results.js';
import { TRANSPORTS } from '../../sim/lab/scenario.js';
import { runTrial, type Trial } from '../../sim/lab/trial.js';
import { SeededRandom } from '../../sim/random.js';
import { describeError, errorCode } from '../errors.js';
import { loadController, loadScheduler } from '../user-modules.js';

export type Answer = { result: RunResult } | { failure: string };

let instance = 0;

const isFile = (key: 'scheduler' | 'cc', trial: Trial): boolean => !TRANSPORTS[key].names.includes(trial[key]);

/** The user's files are evaluated afresh and draw from the seed, so no run depends on those that this thread had before. */
async function answer(trial: Trial): Promise<Answer> {
  Math.random = new SeededRandom(trial.seed, 'Math.random').fraction;
  try {
    const scheduler = isFile('scheduler', trial) ? await loadScheduler(trial.scheduler, ++instance) : undefined;
    const cc = isFile('cc', trial) ? await loadController(trial.cc, ++instance) : undefined;
    return { result: await runTrial(trial, { scheduler, cc }) };
  } catch (error) {
    const advice =
      errorCode(error) === 'ERR_QUIC_LAB'
        ? `${placeOf((error as Error).cause)}; repeat it with: ${commandFor(trial)}`
        : '';
    return { failure: describeError(error) + advice };
  }
}

/** The file and line where an error was made. */
function placeOf(cause: unknown): string {
  const match =
    cause instanceof Error ? /^ +at .*[/\\]([^/\\?]+?)(?:\?\d+)?:(\d+):\d+\)?$/m.exec(cause.stack ?? '') : null;
  return match ? ` (${match[1]}:${match[2]})` : '';
}

function commandFor({ source, scheduler, cc, dialect, seed }: Trial): string {
  const quote = (word: string): string => (/^[\w./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);
  const words = [
    'mpquic',
    'lab',
    source,
    '--scheduler',
    scheduler,
    '--cc',
    cc,
    '--dialect',
    dialect,
    '--seed',
    `${seed}`,
    '--seeds',
    '1',
  ];
  return words.map(quote).join(' ');
}

parentPort?.on('message', (trial: Trial | null) => {
  if (!trial) process.exit();
  void answer(trial).then((reply) => parentPort?.postMessage(reply));
});

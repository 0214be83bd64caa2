import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import type { RunResult } from '../../sim/lab/results.js';
import { costOf, type Trial } from '../../sim/lab/trial.js';
import { describeError } from '../errors.js';
import type { Answer } from './worker.js';

/** Each thread takes about 150 MB. */
const MAX_THREADS = 16;
/** A thread needs a second to load and warm up, which less work than this does not repay. */
const MIN_COST_PER_THREAD = 20e6;

/** Runs the trials on every core. Of several that fail, it reports the first in the list, whichever thread was faster. */
export async function runTrials(trials: readonly Trial[], onDone: (trial: Trial) => void): Promise<RunResult[]> {
  const answers: Answer[] = [];
  let next = 0;
  const work = async (): Promise<void> => {
    const thread = new Thread();
    while (next < trials.length) {
      const index = next++;
      answers[index] = await thread.run(trials[index]);
      if ('failure' in answers[index]) next = trials.length;
      else onDone(trials[index]);
    }
    await thread.end();
  };
  const worthwhile = Math.ceil(costOf(trials) / MIN_COST_PER_THREAD);
  await Promise.all(
    Array.from({ length: Math.min(availableParallelism(), MAX_THREADS, trials.length, worthwhile) }, work),
  );
  return answers.map((answer) => {
    if ('failure' in answer) throw new Error(answer.failure);
    return answer.result;
  });
}

class Thread {
  private readonly worker = new Worker(new URL('worker.js', import.meta.url), { stdout: true });
  private onAnswer: (answer: Answer) => void = () => undefined;
  private trial: Trial | undefined;

  constructor() {
    // What a scheduler prints must not end up among the results.
    this.worker.stdout.on('data', (chunk: Buffer) => process.stderr.write(chunk));
    this.worker.on('message', (answer: Answer) => this.onAnswer(answer));
    this.worker.on('error', (error) => this.onDeath(describeError(error)));
    this.worker.on('exit', (status) => this.onDeath(`it exited with status ${status}`));
  }

  run(trial: Trial): Promise<Answer> {
    this.trial = trial;
    this.worker.postMessage(trial);
    return new Promise((resolve) => (this.onAnswer = resolve));
  }

  /** The thread ends itself, which lets out all that it has printed. */
  async end(): Promise<void> {
    if (this.worker.threadId < 0) return;
    this.worker.postMessage(null);
    await once(this.worker, 'exit').catch(() => undefined);
  }

  private onDeath(why: string): void {
    if (!this.trial) return;
    const { title, scheduler, cc, seed } = this.trial;
    this.onAnswer({
      failure: `the run of scheduler ${scheduler} and controller ${cc} failed in ${title} with seed ${seed}: ${why}`,
    });
  }
}

import { costOf, type Trial } from '../../sim/lab/trial.js';

/** A terminal gets one line that changes, and a log a new line now and then. */
const INTERVAL_MS = process.stderr.isTTY ? 500 : 10_000;

/** Tells on standard error how far a long experiment has come. */
export class Progress {
  private readonly startMs = performance.now();
  private readonly timer = setInterval(() => this.show(), INTERVAL_MS);
  private readonly totalCost: number;
  private doneCost = 0;
  private done = 0;

  constructor(private readonly trials: readonly Trial[]) {
    this.totalCost = costOf(trials);
  }

  onDone(trial: Trial): void {
    this.done++;
    this.doneCost += costOf([trial]);
  }

  end(): void {
    clearInterval(this.timer);
    if (process.stderr.isTTY) process.stderr.write('\r\x1b[K');
  }

  private show(): void {
    const share = this.doneCost / this.totalCost;
    const leftS = ((performance.now() - this.startMs) / 1000) * (1 / share - 1);
    const left = leftS < 90 ? `${Math.ceil(leftS)} s` : `${Math.round(leftS / 60)} min`;
    const line = `${this.done} of ${this.trials.length} runs, ${Math.floor(100 * share)}%${share > 0.05 ? `, about ${left} left` : ''}`;
    process.stderr.write(process.stderr.isTTY ? `\r${line}\x1b[K` : `${line}\n`);
  }
}

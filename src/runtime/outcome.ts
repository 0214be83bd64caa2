import { abortable } from './abortable.js';

/** A value that comes once, and that any number of callers may wait for, before or after. */
export class Outcome<T> {
  settle!: (value: T) => void;
  private readonly promise = new Promise<T>((resolve) => (this.settle = resolve));

  /** `onAbort` is called also for a signal that is aborted already. */
  wait(signal: AbortSignal | undefined, onAbort: () => void): Promise<T> {
    if (signal?.aborted) onAbort();
    return abortable(signal, (resolve) => {
      void this.promise.then(resolve);
      return onAbort;
    });
  }
}

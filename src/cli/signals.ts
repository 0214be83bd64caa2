const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

export class Interrupted extends Error {
  constructor(readonly signal: NodeJS.Signals) {
    super(`interrupted by ${signal}`);
  }
}

/** Calls back at the next Ctrl-C or SIGTERM, in place of ending the process. Returns the function that undoes this. */
export function onceStopped(callback: (reason: Interrupted) => void): () => void {
  const cancel = (): void => {
    for (const signal of SIGNALS) process.off(signal, listener);
  };
  const listener = (signal: NodeJS.Signals): void => {
    callback(new Interrupted(signal));
    cancel();
  };
  for (const signal of SIGNALS) process.on(signal, listener);
  return cancel;
}

/** Lets work clean up after Ctrl-C or SIGTERM, and then throws `Interrupted`. A second signal ends the process. */
export async function interruptible<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const controller = new AbortController();
  const cancel = onceStopped((reason) => controller.abort(reason));
  try {
    return await work(controller.signal);
  } finally {
    cancel();
    controller.signal.throwIfAborted();
  }
}

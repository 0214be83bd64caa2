/** A promise that an AbortSignal can reject. `start` may return what to undo in that case. */
export async function abortable<T>(
  signal: AbortSignal | undefined,
  start: (resolve: (value: T) => void, reject: (error: Error) => void) => (() => void) | undefined,
): Promise<T> {
  signal?.throwIfAborted();
  let onAbort = (): void => undefined;
  try {
    return await new Promise<T>((resolve, reject) => {
      let resolved = false;
      const undo = start((value) => {
        resolved = true;
        resolve(value);
      }, reject);
      onAbort = () => {
        if (resolved) return;
        reject(signal?.reason as Error);
        undo?.();
      };
      signal?.addEventListener('abort', onAbort);
    });
  } finally {
    signal?.removeEventListener('abort', onAbort);
  }
}

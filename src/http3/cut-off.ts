/** Waits for a graceful close, which an abort hastens rather than rejects. */
export async function cutOffOnAbort(
  closing: Promise<unknown>,
  signal: AbortSignal | undefined,
  cutOff: () => void,
): Promise<void> {
  if (signal?.aborted) cutOff();
  signal?.addEventListener('abort', cutOff);
  await closing.finally(() => signal?.removeEventListener('abort', cutOff));
}

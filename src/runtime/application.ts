/**
 * Runs code that calls the application's listeners. What they throw is an uncaught exception, as elsewhere in Node,
 * but on a stack of its own: a process that survives it must find its other streams and connections intact.
 */
export function callApplication(call: () => unknown): void {
  try {
    call();
  } catch (error) {
    process.nextTick(() => {
      throw error;
    });
  }
}

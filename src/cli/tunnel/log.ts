export type Log = (line: string) => void;

const WINDOW_MS = 10_000;
const LINES_PER_WINDOW = 50;

/** Keeps peers from filling a log: so many lines pass in ten seconds, and then one that counts the rest. */
export function rationed(log: Log): Log {
  let count = 0;
  const reopen = (): void => {
    if (count > LINES_PER_WINDOW) log(`${count - LINES_PER_WINDOW} more such lines are left out`);
    count = 0;
  };
  return (line) => {
    if (count++ === 0) setTimeout(reopen, WINDOW_MS).unref();
    if (count <= LINES_PER_WINDOW) log(line);
  };
}

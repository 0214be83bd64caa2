import { printable } from '../core/errors.js';

/** The command line is wrong, whatever the files and the network may be like. */
export class UsageError extends Error {}

export function errorCode(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

export function isUsageError(error: unknown): boolean {
  return error instanceof UsageError || errorCode(error) === 'ERR_QUIC_INVALID_OPTION';
}

/** One line that is safe for a terminal. */
export function describeError(error: unknown): string {
  return printable(error instanceof Error ? error.message : String(error));
}

/** Names a cause after what was being done, such as "cannot read a.pem: permission denied". */
export function failure(what: string, cause: unknown): Error {
  const { errno = 0 } = cause as NodeJS.ErrnoException;
  const known = process.getBuiltinModule('node:util').getSystemErrorMap().get(errno);
  return new Error(`${what}: ${known?.[1] ?? describeError(cause)}`, { cause });
}

export function attempt<T>(what: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw failure(what, error);
  }
}

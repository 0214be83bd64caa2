import type { OutgoingHttpHeaders } from 'node:http';
import { errorCode } from '../errors.js';

/** Ends a request with a status, and a line that says why. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    reason: string,
    readonly headers: OutgoingHttpHeaders = {},
  ) {
    super(reason);
  }
}

/** What is hidden, outside the directory or absent all looks alike. */
export function notFound(): Refusal {
  return new Refusal(404, 'no such file');
}

export function busy(): Refusal {
  return new Refusal(503, 'too many transfers are open', { 'retry-after': '1' });
}

/** The answer for a failure of the file system, if it is of a kind to expect. */
export function refusalFor(error: unknown): Refusal | undefined {
  if (error instanceof Refusal) return error;
  switch (errorCode(error)) {
    case 'ENOENT':
    case 'ENOTDIR':
    case 'ELOOP':
    case 'ENAMETOOLONG':
      return notFound();
    case 'EACCES':
    case 'EPERM':
    case 'EROFS':
      return new Refusal(403, 'the server lacks permission');
    case 'ENOSPC':
    case 'EDQUOT':
    case 'EFBIG':
      return new Refusal(507, 'the server has no space left');
    case 'EMFILE':
    case 'ENFILE':
      return busy();
    default:
      return undefined;
  }
}

import { QuicError } from '../index.js';

/** Error codes on the wire (RFC 9114, section 8.1; RFC 9204, section 6; RFC 9297, section 5.2). */
export const ErrorCode = {
  H3_DATAGRAM_ERROR: 0x33,
  H3_NO_ERROR: 0x100,
  H3_GENERAL_PROTOCOL_ERROR: 0x101,
  H3_INTERNAL_ERROR: 0x102,
  H3_STREAM_CREATION_ERROR: 0x103,
  H3_CLOSED_CRITICAL_STREAM: 0x104,
  H3_FRAME_UNEXPECTED: 0x105,
  H3_FRAME_ERROR: 0x106,
  H3_EXCESSIVE_LOAD: 0x107,
  H3_ID_ERROR: 0x108,
  H3_SETTINGS_ERROR: 0x109,
  H3_MISSING_SETTINGS: 0x10a,
  H3_REQUEST_REJECTED: 0x10b,
  H3_REQUEST_CANCELLED: 0x10c,
  H3_REQUEST_INCOMPLETE: 0x10d,
  H3_MESSAGE_ERROR: 0x10e,
  H3_CONNECT_ERROR: 0x10f,
  H3_VERSION_FALLBACK: 0x110,
  QPACK_DECOMPRESSION_FAILED: 0x200,
  QPACK_ENCODER_STREAM_ERROR: 0x201,
  QPACK_DECODER_STREAM_ERROR: 0x202,
} as const;

export type ErrorName = keyof typeof ErrorCode;

/** A fault of the peer that closes the connection. */
export class ConnectionError extends QuicError {
  constructor(name: ErrorName, message: string) {
    super('ERR_HTTP3_PROTOCOL', `${message} (${name})`, { errorCode: ErrorCode[name] });
  }
}

/** A fault of the peer that fails one request. */
export class StreamError extends QuicError {
  constructor(name: ErrorName, message: string) {
    super('ERR_HTTP3_MESSAGE', `${message} (${name})`, { errorCode: ErrorCode[name] });
  }
}

/** RFC 9114, section 4.1.2. */
export function malformed(message: string): StreamError {
  return new StreamError('H3_MESSAGE_ERROR', message);
}

/** The server did nothing with the request, so it is safe to send again (RFC 9114, section 4.1.1). */
export function rejected(): QuicError {
  return new QuicError('ERR_HTTP3_REJECTED', 'the server did not take the request', {
    errorCode: ErrorCode.H3_REQUEST_REJECTED,
    remote: true,
  });
}

export function cancelled(): QuicError {
  return new QuicError('ERR_HTTP3_CANCELLED', 'the request was cancelled', {
    errorCode: ErrorCode.H3_REQUEST_CANCELLED,
  });
}

export function timedOut(): QuicError {
  return new QuicError('ERR_HTTP3_TIMEOUT', 'the client took too long to send its request', {
    errorCode: ErrorCode.H3_REQUEST_INCOMPLETE,
  });
}

export function resetByPeer(errorCode: number | bigint): QuicError {
  if (errorCode === ErrorCode.H3_REQUEST_REJECTED) return rejected();
  const name = Object.entries(ErrorCode).find(([, code]) => code === errorCode)?.[0] ?? `0x${errorCode.toString(16)}`;
  return new QuicError('ERR_HTTP3_RESET', `the peer aborted the request (${name})`, { errorCode, remote: true });
}

/** A caller's mistake, thrown at the call. */
export function invalidArgument(message: string): TypeError {
  return Object.assign(new TypeError(message), { code: 'ERR_HTTP3_INVALID_ARGUMENT' });
}

import { QuicError } from '../index.js';

/** draft-ietf-webtrans-http3-16, section 9.5, and those of RFC 9114 that it uses. */
export const ErrorCode = {
  H3_EXCESSIVE_LOAD: 0x107,
  H3_ID_ERROR: 0x108,
  H3_SETTINGS_ERROR: 0x109,
  H3_REQUEST_REJECTED: 0x10b,
  H3_REQUEST_CANCELLED: 0x10c,
  H3_MESSAGE_ERROR: 0x10e,
  WT_FLOW_CONTROL_ERROR: 0x045d4487,
  WT_ALPN_ERROR: 0x0817b3dd,
  WT_SESSION_GONE: 0x170d7b68,
  WT_REQUIREMENTS_NOT_MET: 0x212c0d48,
  WT_BUFFERED_STREAM_REJECTED: 0x3994bd84,
} as const;

const FIRST_APPLICATION_CODE = 0x52e4a40fa8db;
const LAST_APPLICATION_CODE = 0x52e5ac983162;
const MAX_STREAM_ERROR_CODE = 0xffff_ffff;

export interface WebTransportErrorOptions {
  source?: 'stream' | 'session';
  streamErrorCode?: number | null;
  cause?: unknown;
}

/** The W3C's error. Passed to `abort` or `cancel`, its `streamErrorCode` reaches the peer. */
export class WebTransportError extends DOMException {
  readonly source: 'stream' | 'session';
  readonly streamErrorCode: number | null;

  constructor(message = '', { source = 'stream', streamErrorCode = null, cause }: WebTransportErrorOptions = {}) {
    super(message, 'WebTransportError');
    this.source = source;
    this.streamErrorCode =
      streamErrorCode === null ? null : Math.min(Math.max(Math.round(streamErrorCode) || 0, 0), MAX_STREAM_ERROR_CODE);
    if (cause !== undefined) Object.defineProperty(this, 'cause', { value: cause, writable: true, configurable: true });
  }
}

/** Ends a CONNECT stream or a connection with a code on the wire. */
export class ProtocolError extends QuicError {
  constructor(name: keyof typeof ErrorCode, message: string) {
    super('ERR_WEBTRANSPORT_PROTOCOL', `${message} (${name})`, { errorCode: ErrorCode[name] });
  }
}

export function sessionError(cause: unknown): WebTransportError {
  return new WebTransportError(cause instanceof Error ? cause.message : String(cause), { source: 'session', cause });
}

/** A caller's mistake, thrown at the call. */
export function invalidArgument(message: string): TypeError {
  return Object.assign(new TypeError(message), { code: 'ERR_WEBTRANSPORT_INVALID_ARGUMENT' });
}

/** The HTTP/3 code for the reason given to `abort` or `cancel`. It steps over the reserved codes (section 4.4). */
export function toWireCode(reason: unknown): number {
  const code = reason instanceof WebTransportError ? (reason.streamErrorCode ?? 0) : 0;
  return FIRST_APPLICATION_CODE + code + Math.floor(code / 0x1e);
}

/** The error for the peer's RESET_STREAM or STOP_SENDING. */
export function fromWireCode(wireCode: number | bigint, message: string): WebTransportError {
  if (wireCode === ErrorCode.WT_SESSION_GONE)
    return new WebTransportError('the session is over', { source: 'session' });
  const code = Number(wireCode);
  const isApplications = code >= FIRST_APPLICATION_CODE && code <= LAST_APPLICATION_CODE && (code - 0x21) % 0x1f !== 0;
  const shifted = code - FIRST_APPLICATION_CODE;
  return new WebTransportError(message, {
    streamErrorCode: isApplications ? shifted - Math.floor(shifted / 0x1f) : null,
  });
}

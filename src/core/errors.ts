/** Transport error codes (RFC 9000, section 20.1; RFC 9368, section 10.2). */
export const TransportErrorCode = {
  NO_ERROR: 0x00,
  INTERNAL_ERROR: 0x01,
  CONNECTION_REFUSED: 0x02,
  FLOW_CONTROL_ERROR: 0x03,
  STREAM_LIMIT_ERROR: 0x04,
  STREAM_STATE_ERROR: 0x05,
  FINAL_SIZE_ERROR: 0x06,
  FRAME_ENCODING_ERROR: 0x07,
  TRANSPORT_PARAMETER_ERROR: 0x08,
  CONNECTION_ID_LIMIT_ERROR: 0x09,
  PROTOCOL_VIOLATION: 0x0a,
  INVALID_TOKEN: 0x0b,
  APPLICATION_ERROR: 0x0c,
  CRYPTO_BUFFER_EXCEEDED: 0x0d,
  KEY_UPDATE_ERROR: 0x0e,
  AEAD_LIMIT_REACHED: 0x0f,
  NO_VIABLE_PATH: 0x10,
  VERSION_NEGOTIATION_ERROR: 0x11,
} as const;

export type TransportErrorName = keyof typeof TransportErrorCode;

/** A TLS alert travels as this code plus the alert's number (RFC 9001, section 4.8). */
export const CRYPTO_ERROR_BASE = 0x100;

/** An error code on the wire: a number up to 2^53 - 1, a bigint above. */
export type WireCode = number | bigint;

export interface QuicErrorDetails {
  errorCode?: WireCode;
  remote?: boolean;
  reason?: string;
  cause?: unknown;
}

/** Every failure of a connection, stream or path. Programs test `code`; `message` is for people. */
export class QuicError extends Error {
  override readonly name: string = 'QuicError';
  /** The transport or application error code that crossed the wire, if one did. */
  readonly errorCode: WireCode | undefined;
  /** Whether the peer raised the error. */
  readonly remote: boolean;
  /** The reason phrase of a CONNECTION_CLOSE frame, unescaped. */
  readonly reason: string | undefined;

  constructor(
    readonly code: string,
    message: string,
    details: QuicErrorDetails = {},
  ) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    this.errorCode = details.errorCode;
    this.remote = details.remote ?? false;
    this.reason = details.reason;
  }
}

export function closedError(): QuicError {
  return new QuicError('ERR_QUIC_CLOSED', 'the connection is closed');
}

/** Thrown inside the core to close the connection with a transport error code. */
export class TransportError extends QuicError {
  declare readonly errorCode: number;

  constructor(error: TransportErrorName | number, message: string, code = 'ERR_QUIC_TRANSPORT') {
    super(code, message, { errorCode: typeof error === 'number' ? error : TransportErrorCode[error] });
  }
}

export function violation(message: string): TransportError {
  return new TransportError('PROTOCOL_VIOLATION', message);
}

/** The library, or a plug-in such as a scheduler, has thrown. */
export function internalError(cause: unknown): QuicError {
  const message = `internal error: ${cause instanceof Error ? cause.message : 'unknown cause'}`;
  return new QuicError('ERR_QUIC_INTERNAL', message, { errorCode: TransportErrorCode.INTERNAL_ERROR, cause });
}

/** Makes a peer's text safe to print: control and formatting characters become escapes. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (char) => `\\u{${(char.codePointAt(0) ?? 0).toString(16)}}`);
}

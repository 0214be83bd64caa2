import { CRYPTO_ERROR_BASE, QuicError, TransportError } from '../errors.js';

/** RFC 8446, section 6. */
export const Alert = {
  unexpected_message: 10,
  handshake_failure: 40,
  bad_certificate: 42,
  unsupported_certificate: 43,
  certificate_expired: 45,
  illegal_parameter: 47,
  unknown_ca: 48,
  decode_error: 50,
  decrypt_error: 51,
  protocol_version: 70,
  internal_error: 80,
  missing_extension: 109,
  unsupported_extension: 110,
  certificate_required: 116,
  no_application_protocol: 120,
} as const;

export type AlertName = keyof typeof Alert;

/** The connection error that carries an alert (RFC 9001, section 4.8). */
export function alert(name: AlertName, message: string, code = `ERR_TLS_${name.toUpperCase()}`): TransportError {
  return new TransportError(CRYPTO_ERROR_BASE + Alert[name], message, code);
}

/** A fault in our own settings, found before any connection is made. */
export function invalidOption(message: string): QuicError {
  return new QuicError('ERR_QUIC_INVALID_OPTION', message);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

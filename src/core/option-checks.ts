import { printable, QuicError, type WireCode } from './errors.js';
import { isVarint } from './wire/varint.js';

export function invalidOption(name: string, expected: string, value?: unknown): QuicError {
  const shown = ['string', 'number', 'bigint', 'boolean'].includes(typeof value)
    ? `, not ${printable(String(value))}`
    : '';
  return new QuicError('ERR_QUIC_INVALID_OPTION', `${name} must be ${expected}${shown}`);
}

export function integerOption(name: string, value: unknown, min: number, max: number): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) return value;
  throw invalidOption(name, `a whole number from ${min} to ${max}`, value);
}

export function choice<T>(name: string, value: string, choices: Readonly<Record<string, T>>): T {
  if (Object.hasOwn(choices, value)) return choices[value];
  throw invalidOption(name, `one of ${Object.keys(choices).join(', ')}`, value);
}

export function errorCodeOption(value: unknown): WireCode {
  if (isVarint(value)) return value;
  throw invalidOption('errorCode', 'a whole number from 0 to 2^62 - 1', value);
}

/** The bytes that `value` takes as a variable-length integer (RFC 9000, section 16). */
export function varintLength(value: number | bigint): number {
  if (value < 0x40) return 1;
  if (value < 0x4000) return 2;
  return value < 0x4000_0000 ? 4 : 8;
}

export const MAX_VARINT = (1n << 62n) - 1n;

/** Whether a caller's value can be sent exactly as a variable-length integer. */
export function isVarint(value: unknown): value is number | bigint {
  if (typeof value === 'bigint') return value >= 0n && value <= MAX_VARINT;
  return typeof value === 'number' && Number.isSafeInteger(value) && value >= 0;
}

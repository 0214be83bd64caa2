import { UsageError } from './errors.js';

const PREFIXES = ['', 'k', 'M', 'G', 'T'];

/** `500MB` and `500M` count in thousands, `500MiB` in 1,024s. */
export function parseSize(what: string, text: string): number {
  const [, digits, prefix = '', binary] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i)?)?b?$/i.exec(text) ?? [];
  const power = PREFIXES.findIndex((each) => each.toLowerCase() === prefix.toLowerCase());
  const bytes = Math.round(Number(digits) * (binary ? 1024 : 1000) ** power);
  if (Number.isSafeInteger(bytes) && bytes > 0) return bytes;
  throw new UsageError(`${what} must be a size such as 500MB or 2GiB, not ${text}`);
}

export function parseInteger(what: string, text: string, min: number, max: number): number {
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new UsageError(`${what} must be a whole number from ${min} to ${max}, not ${text}`);
}

/** An IPv6 address may come as it stands in a URL. */
export function withoutBrackets(host: string): string {
  return host.replace(/^\[(.*)\]$/, '$1');
}

function withPrefix(amount: number, unit: string): string {
  let power = 0;
  for (; amount >= 999.95 && power < PREFIXES.length - 1; power++) amount /= 1000;
  return `${amount.toFixed(power === 0 ? 0 : 1)} ${PREFIXES[power]}${unit}`;
}

export function formatSize(bytes: number): string {
  return withPrefix(bytes, 'B');
}

export function formatRate(bytes: number, durationMs: number): string {
  return withPrefix(durationMs > 0 ? (8000 * bytes) / durationMs : 0, 'bit/s');
}

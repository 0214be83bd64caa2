/** Quantities as people write them. A bare number is taken only where it can mean just one thing. */
export interface Unit {
  readonly example: string;
  /** What a number with this suffix is multiplied by, if the suffix belongs here. */
  factor(suffix: string): number | undefined;
}

function prefixed(letter: string, base = 1000): number {
  return base ** (letter ? 'kmgt'.indexOf(letter.toLowerCase()) + 1 : 0);
}

/** In bytes. */
export const SIZE: Unit = {
  example: 'a size such as 100kB or 2 MiB',
  factor(suffix) {
    const match = /^(?:([kmgt])(i)?)?(?:b|bytes?)?$/i.exec(suffix);
    return match ? prefixed(match[1], match[2] ? 1024 : 1000) : undefined;
  },
};

/** In Mbit/s. Only the case of the B tells `MB/s` from `Mb/s`, so `MBPS` is refused. */
export const RATE: Unit = {
  example: 'a rate such as 10Mbps or 500 kbit/s',
  factor(suffix) {
    const [, letter = '', rest = ''] = /^([kmgt]?)(.*)$/i.exec(suffix) ?? [];
    if (/^b(ps|\/s)$/.test(rest) || /^bits?(ps|\/s|\/sec)?$/i.test(rest)) return prefixed(letter) / 1e6;
    return /^B(ps|\/s)$/.test(rest) ? (8 * prefixed(letter)) / 1e6 : undefined;
  },
};

const MILLISECONDS: [RegExp, number][] = [
  [/^[uµμ]s$/i, 0.001],
  [/^(ms|msec|milliseconds?)$/i, 1],
  [/^(s|secs?|seconds?)$/i, 1000],
  [/^(mins?|minutes?)$/i, 60_000],
];

/** In milliseconds. */
export const DURATION: Unit = {
  example: 'a time such as 44ms or 1.5 s',
  factor: (suffix) => MILLISECONDS.find(([pattern]) => pattern.test(suffix))?.[1],
};

/** From 0 to 1. */
export const SHARE: Unit = {
  example: 'a percentage such as 0.5%',
  factor: (suffix) => (suffix === '%' ? 0.01 : undefined),
};

export function parseQuantity(text: string, unit: Unit): number | undefined {
  const match = /^((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(\S*)$/i.exec(text.trim());
  if (!match) return undefined;
  const factor = Number(match[1]) === 0 && match[2] === '' ? 1 : unit.factor(match[2]);
  // Rounding makes 0.07 s the same as 70 ms.
  return factor === undefined ? undefined : Number((Number(match[1]) * factor).toPrecision(14));
}

/** Three figures, and more only before the point. */
export function formatNumber(value: number): string {
  return Math.abs(value) >= 100 || value === 0 ? value.toFixed(0) : value.toPrecision(3);
}

export function formatDuration(ms: number): string {
  return ms < 999.5 ? `${formatNumber(ms)} ms` : `${formatNumber(ms / 1000)} s`;
}

export interface Bin {
  readonly fromMs: number;
  readonly untilMs: number;
  count: number;
  sum: number;
  min: number;
  max: number;
}

/** Values at points in time. */
export class Samples {
  readonly values: number[] = [];
  sum = 0;
  private readonly timesMs: number[] = [];

  get count(): number {
    return this.values.length;
  }

  add(timeMs: number, value: number | undefined): void {
    if (value === undefined) return;
    this.timesMs.push(timeMs);
    this.values.push(value);
    this.sum += value;
  }

  /** Equal slices of the time from 0 to `endMs`. */
  bins(endMs: number, count: number): Bin[] {
    const widthMs = endMs / count;
    const bins = Array.from({ length: count }, (_, index) => {
      return { fromMs: index * widthMs, untilMs: (index + 1) * widthMs, count: 0, sum: 0, min: Infinity, max: 0 };
    });
    for (const [index, value] of this.values.entries()) {
      const bin = bins[Math.min(count - 1, Math.floor(this.timesMs[index] / widthMs))];
      bin.count++;
      bin.sum += value;
      bin.min = Math.min(bin.min, value);
      bin.max = Math.max(bin.max, value);
    }
    return bins;
  }
}

/** A map that makes each value when it is first asked for. */
export class Lazy<Key, Value> extends Map<Key, Value> {
  constructor(private readonly make: (key: Key) => Value) {
    super();
  }

  of(key: Key): Value {
    const value = this.get(key) ?? this.make(key);
    this.set(key, value);
    return value;
  }
}

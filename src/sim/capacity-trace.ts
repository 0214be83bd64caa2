import { readTextFile, scenarioError } from './text-file.js';

/** What may cross at each moment of a trace. Small packets share it, and what is not used is lost. */
const SLOT_BYTES = 1500;

/** Reads a trace in Mahimahi's format, where each line is a time in milliseconds at which 1,500 bytes may cross. */
export function readTrace(file: string): number[] {
  const timesMs: number[] = [];
  for (const [index, line] of readTextFile(file).split('\n').entries()) {
    const text = line.trim();
    if (text === '') continue;
    const fail = (expected: string): Error =>
      scenarioError(`${file}:${index + 1}: a line must be ${expected}, not "${text.slice(0, 40)}"`);
    if (!/^\d{1,12}$/.test(text)) throw fail('a time in whole milliseconds');
    if (Number(text) < (timesMs.at(-1) ?? 0)) throw fail('no earlier than the one before');
    timesMs.push(Number(text));
  }
  if (!isTrace(timesMs)) throw scenarioError(`${file}: a trace must have a time above 0`);
  return timesMs;
}

export function isTrace(value: unknown): value is readonly number[] {
  const isInOrder = (timeMs: unknown, index: number, all: number[]): boolean =>
    Number.isFinite(timeMs) && all[index] >= (index > 0 ? all[index - 1] : 0);
  return Array.isArray(value) && value.at(-1) > 0 && (value as number[]).every(isInOrder);
}

/** A trace that repeats for ever. A position is a count of the bytes that could have crossed since time 0. */
export class CapacityTrace {
  private readonly periodMs: number;

  constructor(private readonly timesMs: readonly number[]) {
    this.periodMs = timesMs[timesMs.length - 1];
  }

  get meanBytesPerMs(): number {
    return (this.timesMs.length * SLOT_BYTES) / this.periodMs;
  }

  /** Counts the slots before this time. */
  positionAt(timeMs: number): number {
    const { timesMs, periodMs } = this;
    const periods = Math.max(0, Math.ceil(timeMs / periodMs) - 1);
    let [low, high] = [0, timesMs.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (timesMs[middle] < timeMs - periods * periodMs) low = middle + 1;
      else high = middle;
    }
    return (periods * timesMs.length + low) * SLOT_BYTES;
  }

  /** When all the bytes before this position have crossed. */
  timeAt(position: number): number {
    const { timesMs, periodMs } = this;
    const slot = Math.ceil(position / SLOT_BYTES) - 1;
    return Math.floor(slot / timesMs.length) * periodMs + timesMs[slot % timesMs.length];
  }
}

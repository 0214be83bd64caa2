import { scenarioError } from '../text-file.js';
import { DURATION, parseQuantity, RATE, SHARE, SIZE, type Unit } from './units.js';

export type KeyPath = readonly (string | number)[];

const MAX_DURATION_MS = 24 * 3600 * 1000;
const MAX_SHOWN_CHARACTERS = 40;

export function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function describe(value: unknown): string {
  if (Array.isArray(value)) return value.length > 0 ? 'a list' : 'an empty list';
  if (typeof value === 'string') return JSON.stringify(value.slice(0, MAX_SHOWN_CHARACTERS));
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  return isMapping(value) ? 'a mapping' : 'empty';
}

/** A value of a scenario that knows where it stands, so that every complaint can name the file and the key. */
export class Field {
  constructor(
    readonly value: unknown,
    /** Gives the file, with the key's line if that is known. */
    private readonly locate: (path: KeyPath) => string,
    private readonly path: KeyPath = [],
  ) {}

  get given(): boolean {
    return this.value !== undefined;
  }

  complain(problem: string): Error {
    return scenarioError(`${this.locate(this.path)}: ${this.path.join('.') || 'a scenario'} ${problem}`);
  }

  mustBe(expected: string): Error {
    return this.complain(
      this.given ? `must be ${expected}, not ${describe(this.value)}` : `is missing; it must be ${expected}`,
    );
  }

  /** The same place with another value. */
  with(value: unknown): Field {
    return new Field(value, this.locate, this.path);
  }

  or(fallback: unknown): Field {
    return this.given ? this : this.with(fallback);
  }

  optional<T>(read: (field: Field) => T): T | undefined {
    return this.given ? read(this) : undefined;
  }

  /** A value that has been moved here as a `Field` keeps its old place. */
  get(key: string | number): Field {
    const holder = Object(this.value) as Record<string, unknown>;
    const value = Object.hasOwn(holder, key) ? holder[key] : undefined;
    return value instanceof Field ? value : new Field(value, this.locate, [...this.path, key]);
  }

  /** Refuses any other key, since a misspelt one would otherwise change an experiment unnoticed. */
  keys<Key extends string>(...known: Key[]): Record<Key, Field> {
    if (!isMapping(this.value)) throw this.mustBe(`a mapping with keys from ${known.join(', ')}`);
    const unknown = Object.keys(this.value).find((key) => !known.includes(key as Key));
    if (unknown !== undefined)
      throw this.get(unknown).complain(`is not a known key; expected one of ${known.join(', ')}`);
    return Object.fromEntries(known.map((key) => [key, this.get(key)])) as Record<Key, Field>;
  }

  list(min: number, max: number): Field[] {
    const { value } = this;
    if (!Array.isArray(value) || value.length < min || value.length > max)
      throw this.mustBe(`a list of ${min} to ${max} items`);
    return value.map((_, index) => this.get(index));
  }

  text(): string {
    const { value } = this;
    if ((typeof value === 'string' && value !== '') || typeof value === 'number') return String(value);
    throw this.mustBe('text');
  }

  boolean(): boolean {
    if (typeof this.value === 'boolean') return this.value;
    throw this.mustBe('true or false');
  }

  choice<Name extends string>(names: readonly Name[]): Name {
    if (names.includes(this.value as Name)) return this.value as Name;
    throw this.mustBe(`one of ${names.join(', ')}`);
  }

  integer(min: number, max: number): number {
    const { value } = this;
    const number = typeof value === 'string' && /^\s*\d+\s*$/.test(value) ? Number(value) : value;
    if (typeof number === 'number' && Number.isInteger(number) && number >= min && number <= max) return number;
    throw this.mustBe(`a whole number from ${min} to ${max}`);
  }

  bytes(min = 1, max = 1e11): number {
    return Math.round(this.quantity(SIZE, min, max, `${min} to ${max} bytes`));
  }

  rateMbps(): number {
    return this.quantity(RATE, 0.001, 1e6, '1 kbit/s to 1 Tbit/s');
  }

  durationMs(minMs = 0): number {
    return this.quantity(DURATION, minMs, MAX_DURATION_MS, `${minMs} ms to a day`);
  }

  share(): number {
    return this.quantity(SHARE, 0, 1, '0 to 100%');
  }

  private quantity(unit: Unit, min: number, max: number, range: string): number {
    const { value } = this;
    const amount =
      typeof value === 'string' || typeof value === 'number' ? parseQuantity(String(value), unit) : undefined;
    if (amount === undefined) throw this.mustBe(unit.example);
    if (amount < min || amount > max) throw this.mustBe(`from ${range}`);
    return amount;
  }
}

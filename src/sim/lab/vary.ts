/** Turns a scenario with keys to vary into one scenario for each combination of their values. */
import { isMapping, type Field } from './field.js';

export interface Choice {
  readonly label: string;
  readonly field: Field;
}

export interface Combination {
  /** The label of each varied key's value. */
  readonly values: Readonly<Record<string, string>>;
  readonly scenario: Field;
}

const MAX_COMBINATIONS = 10_000;

/** A list of values, or a mapping from labels to values. */
export function readChoices(field: Field): Choice[] {
  const choices = isMapping(field.value)
    ? Object.keys(field.value).map((label) => ({ label, field: field.get(label) }))
    : field.list(1, MAX_COMBINATIONS).map((each) => ({ label: labelOf(each.value), field: each }));
  if (choices.length === 0) throw field.mustBe('a list of values');
  const repeated = choices.find(({ label }, index) => choices.findIndex((other) => other.label === label) < index);
  if (repeated) throw repeated.field.mustBe('different from the values before it');
  return choices;
}

/** The first key changes fastest. */
export function combine(scenario: Field, vary: Field, keys: readonly string[]): Combination[] {
  let combinations: Combination[] = [{ values: {}, scenario }];
  for (const key of keys) {
    const choices = readChoices(vary.get(key));
    if (combinations.length * choices.length > MAX_COMBINATIONS)
      throw vary.complain(`has more than ${MAX_COMBINATIONS} combinations`);
    combinations = choices.flatMap(({ label, field }) =>
      combinations.map((before) => ({
        values: { ...before.values, [key]: label },
        scenario: replace(before.scenario, key.replace(/\[(.*?)\]/g, '.$1').split('.'), field, vary.get(key)),
      })),
    );
  }
  return combinations;
}

function labelOf(value: unknown, depth = 0): string {
  if (typeof value !== 'object' || value === null) return String(value);
  // YAML's aliases can make a value that holds itself.
  if (depth > 4) return '…';
  return Object.values(value)
    .map((each) => labelOf(each, depth + 1))
    .join(', ');
}

/** A copy of `field` with `value` at the end of `path`. An item of a list goes by its number, its name, or `*` for all. */
function replace(field: Field, path: readonly string[], value: Field, origin: Field): Field {
  if (path.length === 0) return value;
  const [step, ...rest] = path;
  if (!Array.isArray(field.value)) {
    if (field.given && !isMapping(field.value))
      throw origin.complain(`leads nowhere: what stands before "${step}" has no keys`);
    const inner = field.get(step).given ? field.get(step) : origin.with(undefined);
    return field.with({ ...(field.value as object), [step]: replace(inner, rest, value, origin) });
  }
  const items = field.value.map((_, index) => field.get(index));
  const isMeant = (item: Field, index: number): boolean => ['*', String(index), item.get('name').value].includes(step);
  if (!items.some(isMeant))
    throw origin.complain(
      `leads nowhere: "${step}" must be an item's name, its number from 0 to ${items.length - 1}, or *`,
    );
  return field.with(items.map((item, index) => (isMeant(item, index) ? replace(item, rest, value, origin) : item)));
}

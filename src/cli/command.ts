import { UsageError } from './errors.js';

// Importing a built-in module evaluates every lazy export that it has, which for this one takes milliseconds.
const { parseArgs } = process.getBuiltinModule('node:util');

export interface Flag {
  readonly help: string;
  /** What its value is called. A flag without one is a switch. */
  readonly value?: string;
  readonly short?: string;
  readonly repeats?: true;
}

export type Flags = Readonly<Record<string, Flag>>;

export type FlagValues<F extends Flags> = {
  readonly [Name in keyof F]?: F[Name] extends { repeats: true }
    ? string[]
    : F[Name] extends { value: string }
      ? string
      : true;
};

export interface Command<F extends Flags = Flags> {
  /** As the usage line shows them: `URL` must be given, `[URL]` may be, and `[FILE...]` any number of times. */
  readonly operands: readonly string[];
  readonly flags: F;
  run(operands: string[], flags: FlagValues<F>): Promise<void>;
}

const COLUMNS = 80;
const HELP: Flag = { short: 'h', help: 'Show this text' };

/** Terms and their explanations, which are wrapped between words. */
export function formatTable(rows: readonly (readonly string[])[]): string {
  const indent = Math.max(...rows.map(([term]) => term.length)) + 4;
  const line = new RegExp(`\\S.{0,${COLUMNS - indent - 1}}(?= |$)|\\S+`, 'g');
  const wrap = (text: string): string => (text.match(line) ?? []).join(`\n${' '.repeat(indent)}`);
  return rows.map(([term, text]) => `  ${term}`.padEnd(indent) + wrap(text)).join('\n');
}

export async function runCommand(name: string, summary: string, command: Command, args: string[]): Promise<void> {
  const flags = { ...command.flags, help: HELP };
  const { operands, values } = parse(flags, args);
  const usage = ['mpquic', name, ...command.operands].join(' ');
  if (values.help) {
    console.log(`Usage: ${usage} [options]\n\n${summary}.\n\n${describeFlags(flags)}`);
    return;
  }
  const least = command.operands.filter((operand) => !operand.startsWith('[')).length;
  const most = command.operands.at(-1)?.endsWith('...]') ? Infinity : command.operands.length;
  if (operands.length < least) throw new UsageError(`${command.operands[operands.length]} is missing: ${usage}`);
  if (operands.length > most) throw new UsageError(`${operands[most]} is one argument too many: ${usage}`);
  await command.run(operands, values as FlagValues<Flags>);
}

function describeFlags(flags: Flags): string {
  return formatTable(
    Object.entries(flags).map(([name, { short, value, help }]) => [
      `${short ? `-${short},` : '   '} --${name} ${value ?? ''}`,
      help,
    ]),
  );
}

/** Node's strict mode makes these checks too, but explains them in several lines. */
function parse(flags: Flags, args: string[]): { operands: string[]; values: Record<string, unknown> } {
  const options = Object.fromEntries(
    Object.entries(flags).map(([name, { short, value, repeats = false }]) => [
      name,
      { type: value ? 'string' : 'boolean', multiple: repeats, ...(short && { short }) } as const,
    ]),
  );
  const { positionals, values, tokens } = parseArgs({ args, options, strict: false, tokens: true });
  for (const token of tokens) {
    if (token.kind !== 'option') continue;
    const { name, rawName, value, inlineValue } = token;
    if (!Object.hasOwn(flags, name)) throw new UsageError(`${rawName} is not an option; see --help`);
    const wanted = flags[name].value;
    if (wanted && (!value || (!inlineValue && /^-./.test(value)))) throw new UsageError(`${rawName} needs ${wanted}`);
    if (!wanted && value !== undefined) throw new UsageError(`${rawName} takes no value`);
  }
  return { operands: positionals, values };
}

import { CONTROLLERS } from '../core/congestion/index.js';
import { DIALECTS } from '../core/dialects/index.js';
import { SCHEDULERS } from '../core/scheduling/index.js';
import type { TransportOptions } from '../index.js';
import type { FlagValues } from './command.js';
import { UsageError } from './errors.js';
import { isBuiltIn, loadController, loadScheduler } from './user-modules.js';

const DIALECT_CHOICES = { ...DIALECTS, none: null };

const names = (choices: object): string => Object.keys(choices).join(', ');

/** The flags that both ends take. */
export const TRANSPORT_FLAGS = {
  scheduler: { value: 'NAME|FILE', help: `How to spread what this end sends: a module, or ${names(SCHEDULERS)}` },
  cc: { value: 'NAME|FILE', help: `Congestion control: a module, or ${names(CONTROLLERS)}` },
  dialect: { value: 'NAME', help: `The kind of multipath: ${names(DIALECT_CHOICES)}` },
  qlog: { value: 'DIR', help: 'Write a trace of each connection there' },
} as const;

export async function transportOptions(flags: FlagValues<typeof TRANSPORT_FLAGS>): Promise<TransportOptions> {
  const { cc, scheduler } = flags;
  const dialect = choose('--dialect', flags.dialect, DIALECT_CHOICES);
  return {
    dialect: dialect === 'none' ? null : dialect,
    congestionControl: cc === undefined || isBuiltIn('--cc', cc, CONTROLLERS) ? cc : await loadController(cc),
    scheduler:
      scheduler === undefined || isBuiltIn('--scheduler', scheduler, SCHEDULERS)
        ? scheduler
        : await loadScheduler(scheduler),
    qlogDir: flags.qlog,
  };
}

function choose<Name extends string>(
  flag: string,
  name: string | undefined,
  choices: Record<Name, unknown>,
): Name | undefined {
  if (name === undefined || Object.hasOwn(choices, name)) return name as Name | undefined;
  throw new UsageError(`${flag} must be one of ${names(choices)}, not ${name}`);
}

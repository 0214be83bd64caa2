import { CONTROLLERS } from '../core/congestion/index.js';
import { DIALECTS } from '../core/dialects/index.js';
import { SCHEDULERS } from '../core/scheduling/index.js';
import type { DialectName, TransportOptions } from '../index.js';
import type { FlagValues } from './command.js';
import { UsageError } from './errors.js';
import { isBuiltIn, loadController, loadScheduler } from './user-modules.js';

const names = (choices: object): string => Object.keys(choices).join(', ');

/** The flags that both ends take. */
export const TRANSPORT_FLAGS = {
  scheduler: { value: 'NAME|FILE', help: `How to spread what this end sends: a module, or ${names(SCHEDULERS)}` },
  cc: { value: 'NAME|FILE', help: `Congestion control: a module, or ${names(CONTROLLERS)}` },
  dialect: { value: 'NAME[,NAME]', help: `The kinds of multipath to offer: ${names(DIALECTS)}, or none` },
  qlog: { value: 'DIR', help: 'Write a trace of each connection there' },
} as const;

export async function transportOptions(flags: FlagValues<typeof TRANSPORT_FLAGS>): Promise<TransportOptions> {
  const { cc, scheduler } = flags;

  return {
    dialect: flags.dialect === 'none' ? null : flags.dialect?.split(',').map(parseDialect),
    congestionControl: cc === undefined || isBuiltIn('--cc', cc, CONTROLLERS) ? cc : await loadController(cc),
    scheduler:
      scheduler === undefined || isBuiltIn('--scheduler', scheduler, SCHEDULERS)
        ? scheduler
        : await loadScheduler(scheduler),
    qlogDir: flags.qlog,
  };
}

function parseDialect(name: string): DialectName {
  if (Object.hasOwn(DIALECTS, name)) return name as DialectName;
  throw new UsageError(`--dialect must be one of ${names(DIALECTS)}, none, not ${name}`);
}

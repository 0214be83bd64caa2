import { existsSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { CONTROLLERS } from '../core/congestion/index.js';
import { DIALECTS } from '../core/dialects/index.js';
import { SCHEDULERS } from '../core/scheduling/index.js';
import type { Scheduler, SchedulerName, TransportOptions } from '../index.js';
import type { FlagValues } from './command.js';
import { errorCode, failure, UsageError } from './errors.js';

const DIALECT_CHOICES = { ...DIALECTS, none: null };

const names = (choices: object): string => Object.keys(choices).join(', ');

/** The flags that both ends take. */
export const TRANSPORT_FLAGS = {
  scheduler: { value: 'NAME|FILE', help: `How to spread what this end sends: a module, or ${names(SCHEDULERS)}` },
  cc: { value: 'NAME', help: `Congestion control: ${names(CONTROLLERS)}` },
  dialect: { value: 'NAME', help: `The kind of multipath: ${names(DIALECT_CHOICES)}` },
  qlog: { value: 'DIR', help: 'Write a trace of each connection there' },
} as const;

export async function transportOptions(flags: FlagValues<typeof TRANSPORT_FLAGS>): Promise<TransportOptions> {
  const dialect = choose('--dialect', flags.dialect, DIALECT_CHOICES);
  return {
    dialect: dialect === 'none' ? null : dialect,
    congestionControl: choose('--cc', flags.cc, CONTROLLERS),
    scheduler: flags.scheduler === undefined ? undefined : await findScheduler(flags.scheduler),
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

async function findScheduler(name: string): Promise<SchedulerName | (() => Scheduler)> {
  if (Object.hasOwn(SCHEDULERS, name)) return name as SchedulerName;
  if (!existsSync(name)) throw new UsageError(`--scheduler must be a file or one of ${names(SCHEDULERS)}, not ${name}`);
  try {
    const module = (await import(pathToFileURL(name).href)) as { default?: unknown };
    const create = toFactory(module.default);
    // A server would otherwise find out at its first connection.
    if (typeof (create() as Partial<Scheduler> | undefined)?.pick === 'function') return create as () => Scheduler;
    throw new Error('its default export must be an object with a pick method, or a class or function that makes one');
  } catch (error) {
    if (errorCode(error) !== 'ERR_UNKNOWN_FILE_EXTENSION' || !/\.[cm]?ts$/.test(name))
      throw failure(`cannot load ${name}`, error);
    const remedy = 'use Node 22.18 or later, or compile it to JavaScript';
    throw new Error(`Node ${process.versions.node} cannot load ${name}: ${remedy}`, { cause: error });
  }
}

function toFactory(exported: unknown): () => unknown {
  if (typeof exported !== 'function') return () => exported;
  const isClass = /^class\b/.test(exported.toString());
  return isClass ? () => Reflect.construct(exported, []) as unknown : (exported as () => unknown);
}

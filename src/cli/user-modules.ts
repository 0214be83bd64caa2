/** Schedulers and congestion controllers from the user's own files, in JavaScript or TypeScript. */
import { existsSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import type { CongestionControllerFactory, Scheduler } from '../index.js';
import { failure, UsageError } from './errors.js';

const CONTROLLER_METHODS = ['onAck', 'onLoss', 'onCongestionMark', 'onPersistentCongestion'];
const CONTROLLER_FIGURES = ['windowBytes', 'pacingBytesPerMs'];

let typeScriptEnabled: Promise<void> | undefined;

/** Whether a flag's value is one of the built-in choices. If not, it is a file. */
export function isBuiltIn<Name extends string>(
  flag: string,
  value: string,
  choices: Record<Name, unknown>,
): value is Name {
  if (Object.hasOwn(choices, value)) return true;
  if (existsSync(value)) return false;
  throw new UsageError(`${flag} must be a file or one of ${Object.keys(choices).join(', ')}, not ${value}`);
}

/** Each `instance` evaluates the file afresh, with variables of its own. */
export async function loadScheduler(file: string, instance = 0): Promise<() => Scheduler> {
  const exported = await loadDefault(file, instance);
  const create = typeof exported === 'function' ? toFactory(exported) : () => exported;
  try {
    // A server would otherwise find out at its first connection.
    if (typeof (create() as Partial<Scheduler> | undefined)?.pick === 'function') return create as () => Scheduler;
    throw new Error('its default export must be an object with a pick method, or a class or function that makes one');
  } catch (error) {
    throw failure(`cannot load ${file}`, error);
  }
}

export async function loadController(file: string, instance = 0): Promise<CongestionControllerFactory> {
  const exported = await loadDefault(file, instance);
  try {
    if (typeof exported !== 'function')
      throw new Error('its default export must be a class or function that makes a controller for a path');
    const create = toFactory(exported);
    checkController(create);
    return create as CongestionControllerFactory;
  } catch (error) {
    throw failure(`cannot load ${file}`, error);
  }
}

/** Makes a controller for a path that has sent nothing yet. */
function checkController(create: (path: object) => unknown): void {
  const controller = Object(
    create({
      rtt: { latestMs: 100, smoothedMs: 100, minMs: 100, detourMs: 0, measured: false },
      ...{ maxDatagramBytes: 1200, bytesInFlight: 0, trains: { bytesPerMs: 0 }, peers: [] },
      ...{ random: () => 0, markAppLimited: () => undefined },
    }),
  ) as Record<string, unknown>;
  const missing = [
    ...CONTROLLER_FIGURES.filter((name) => typeof controller[name] !== 'number'),
    ...CONTROLLER_METHODS.filter((name) => typeof controller[name] !== 'function').map((name) => `${name}()`),
  ];
  if (missing.length > 0) throw new Error(`its controller lacks ${missing.join(', ')}`);
}

async function loadDefault(file: string, instance: number): Promise<unknown> {
  try {
    if (/\.m?ts$/.test(file)) await (typeScriptEnabled ??= enableTypeScript());
    const url = pathToFileURL(file).href + (instance > 0 ? `?${instance}` : '');
    return ((await import(url)) as { default?: unknown }).default;
  } catch (error) {
    throw failure(`cannot load ${file}`, error);
  }
}

/** Node 20 reads no TypeScript, and later versions only some. Our own hooks make a file mean the same on all. */
async function enableTypeScript(): Promise<void> {
  const hooksUrl = new URL('typescript-hooks.js', import.meta.url).href;
  const modules = process.getBuiltinModule('node:module');
  const { registerHooks } = modules as { registerHooks?: (hooks: unknown) => void };
  process.setSourceMapsEnabled(true);
  if (registerHooks) registerHooks(await import(hooksUrl));
  else modules.register(hooksUrl);
}

function toFactory(exported: object): (...args: unknown[]) => unknown {
  const create = exported as (...args: unknown[]) => unknown;
  return /^class\b/.test(create.toString()) ? (...args) => Reflect.construct(create, args) as unknown : create;
}

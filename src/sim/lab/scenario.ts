import { basename, dirname, extname, isAbsolute, join } from 'node:path';
import { CONTROLLERS } from '../../core/congestion/index.js';
import { DIALECTS } from '../../core/dialects/index.js';
import { SCHEDULERS } from '../../core/scheduling/index.js';
import { readTrace } from '../capacity-trace.js';
import { readTextFile, scenarioError } from '../text-file.js';
import { Field, isMapping, type KeyPath } from './field.js';
import { firstLinks, readNetwork, type Network, type TraceLoader } from './network.js';
import type { PublishedFigure } from './results.js';
import { combine, readChoices } from './vary.js';
import { readWorkload, type Workload } from './workloads/index.js';
import type { CustomWorkload } from './workloads/workload.js';

type Mapping = Readonly<Record<string, unknown>>;

/** What a scenario file holds. docs/lab.md describes the keys. */
export interface ScenarioDefinition {
  version?: 1;
  name?: string;
  description?: string;
  links: readonly Mapping[];
  /** Uses only so many of the links. */
  paths?: number;
  events?: readonly Mapping[];
  flows?: readonly Mapping[];
  workload: Mapping | CustomWorkload;
  scheduler?: string | readonly string[];
  cc?: string | readonly string[];
  dialect?: string | readonly string[];
  vary?: Readonly<Record<string, readonly unknown[] | Mapping>>;
  /** Whether the first link also runs alone, as plain QUIC. */
  baseline?: boolean;
  seeds?: number;
  timeout?: string;
}

/** One combination of the varied values. */
export interface Point {
  readonly values: Readonly<Record<string, string>>;
  readonly network: Network;
  readonly workload: Workload;
  readonly seeds: number | undefined;
  readonly timeoutMs: number | undefined;
}

export interface Scenario {
  readonly name: string;
  /** What to give the command for it. */
  readonly source: string;
  readonly description: string;
  readonly varied: readonly string[];
  readonly points: readonly Point[];
  readonly transports: Readonly<Record<TransportKey, readonly string[]>>;
  readonly baseline: boolean;
  readonly published: readonly PublishedFigure[];
}

export type TransportKey = keyof typeof TRANSPORTS;

export const MAX_SEEDS = 10_000;
const FORMAT_VERSION = 1;
/** The built-in choices, and the default of each. */
export const TRANSPORTS = {
  scheduler: { names: Object.keys(SCHEDULERS), fallback: 'earliest-arrival' },
  cc: { names: Object.keys(CONTROLLERS), fallback: 'bbr' },
  dialect: { names: [...Object.keys(DIALECTS), 'none'], fallback: 'ietf' },
};
const VARIABLE_KEYS = ['links', 'paths', 'events', 'flows', 'workload'] as const;
const KEYS = [
  ...(['version', 'name', 'description', ...VARIABLE_KEYS] as const),
  ...(['scheduler', 'cc', 'dialect', 'vary', 'baseline', 'seeds', 'timeout'] as const),
];

/** JSON is a part of YAML, so one parser reads both and knows the line of every key. */
export async function loadScenario(file: string): Promise<Scenario> {
  const { isNode, LineCounter, parseDocument } = await import('yaml');
  const lineCounter = new LineCounter();
  const document = parseDocument(readTextFile(file), {
    lineCounter,
    prettyErrors: false,
    merge: true,
    logLevel: 'error',
  });
  const at = (offset: number): string => `${file}:${lineCounter.linePos(offset).line}`;
  const locate = (path: KeyPath): string => {
    if (path.length === 0) return file;
    const node = document.getIn(path, true);
    return isNode(node) && node.range ? at(node.range[0]) : locate(path.slice(0, -1));
  };
  const fault = document.errors.at(0);
  if (fault) throw scenarioError(`${at(fault.pos[0])}: expected YAML or JSON: ${fault.message}`);
  let value: unknown;
  try {
    value = document.toJS();
  } catch (error) {
    throw scenarioError(`${file}: expected YAML or JSON: ${(error as Error).message}`, error);
  }
  const root = new Field(value, locate);
  if (isMapping(value) && !root.get('version').given) throw root.get('version').mustBe(String(FORMAT_VERSION));
  return { ...readScenario(root, basename(file, extname(file)), dirname(file)), source: file };
}

export function defineScenario(definition: ScenarioDefinition, fallbackName: string): Scenario {
  return readScenario(new Field(definition, () => definition.name ?? fallbackName), fallbackName, '.');
}

function readScenario(root: Field, fallbackName: string, directory: string): Scenario {
  // A later version may have other keys, so this comes before any complaint about them.
  const version = root.get('version').or(FORMAT_VERSION);
  if (![FORMAT_VERSION, String(FORMAT_VERSION)].includes(version.value as number))
    throw version.mustBe(`${FORMAT_VERSION} for this release of mpquic`);
  const fields = root.keys(...KEYS);
  const vary = fields.vary.or({});
  if (!isMapping(vary.value)) throw vary.mustBe('a mapping from keys, such as links.0.rtt, to lists of values');
  const varied = Object.keys(vary.value).filter((key) => !Object.hasOwn(TRANSPORTS, key));
  const stray = varied.find((key) => !VARIABLE_KEYS.some((start) => key.split(/[.[]/)[0] === start));
  if (stray !== undefined)
    throw vary
      .get(stray)
      .complain(`must start with one of ${[...VARIABLE_KEYS, ...Object.keys(TRANSPORTS)].join(', ')}`);

  const loadTrace = traceLoader(directory);
  const points = combine(root, vary, varied).map(({ values, scenario }) => ({
    values,
    ...readPoint(scenario, loadTrace),
  }));
  const readTransport = (key: TransportKey): string[] => {
    const field = vary.get(key).given ? vary.get(key) : fields[key].or(TRANSPORTS[key].fallback);
    const choices = Array.isArray(field.value) ? readChoices(field).map((choice) => choice.field) : [field];
    return choices.map((choice) => choice.choice(TRANSPORTS[key].names));
  };
  const name = fields.name.or(fallbackName).text();
  return {
    ...{ name, source: name, description: fields.description.optional((field) => field.text().trim()) ?? '' },
    ...{ varied, points, published: [] },
    transports: { scheduler: readTransport('scheduler'), cc: readTransport('cc'), dialect: readTransport('dialect') },
    baseline: fields.baseline.or(points.some(({ network }) => network.links.length > 1)).boolean(),
  };
}

function readPoint(scenario: Field, loadTrace: TraceLoader): Omit<Point, 'values'> {
  const fields = scenario.keys(...KEYS);
  const network = readNetwork(fields, loadTrace);
  const { length } = network.links;
  return {
    network: firstLinks(network, fields.paths.or(length).integer(1, length)),
    workload: readWorkload(fields.workload),
    seeds: fields.seeds.optional((seeds) => seeds.integer(1, MAX_SEEDS)),
    timeoutMs: fields.timeout.optional((timeout) => timeout.durationMs(1)),
  };
}

/** A trace's name is relative to its scenario file. Each is read once. */
function traceLoader(directory: string): TraceLoader {
  const traces = new Map<string, readonly number[]>();
  return (field) => {
    const name = field.text();
    try {
      const trace = traces.get(name) ?? readTrace(isAbsolute(name) ? name : join(directory, name));
      traces.set(name, trace);
      return trace;
    } catch (error) {
      throw field.complain(`must be a Mahimahi trace: ${(error as Error).message}`);
    }
  };
}

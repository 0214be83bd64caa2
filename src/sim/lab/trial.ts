/** One run: a workload on a network, with one scheduler, controller, dialect and seed. */
import { once } from 'node:events';
import { printable, QuicError } from '../../core/errors.js';
import type { CongestionControllerFactory, Scheduler, TransportOptions } from '../../index.js';
import { Simulation } from '../simulation.js';
import { compete } from './competition.js';
import { guardFactory } from './guard.js';
import type { Network } from './network.js';
import type { RunResult } from './results.js';
import { WORKLOADS, type Workload } from './workloads/index.js';
import type { Metrics, TrialContext, WorkloadContext } from './workloads/workload.js';

export interface Trial {
  /** The scenario and its varied values, for messages. */
  readonly title: string;
  readonly source: string;
  readonly network: Network;
  readonly workload: Workload;
  readonly scheduler: string;
  readonly cc: string;
  readonly dialect: string;
  readonly seed: number;
  readonly timeoutMs: number;
  readonly qlogDir?: string;
}

/** The user's own code, where the trial's name for it is no built-in one. */
export interface PlugIns {
  readonly scheduler?: () => Scheduler;
  readonly cc?: CongestionControllerFactory;
}

/** Errors that the network or the dialect can cause. They are a run's result; any other is a fault, and ends the experiment. */
const NETWORK_FAILURES =
  /^ERR_QUIC_(SIMULATION|IDLE_TIMEOUT|HANDSHAKE_TIMEOUT|UNREACHABLE|INTERFACE|NO_PATH|STATELESS_RESET|DIALECT)$/;
const DEFAULT_MAX_PATHS = 8;

/** Setting a run up takes about as long as moving this much. */
const SETUP_BYTES = 300_000;

/** A measure of the computing that the trials take, in bytes moved. */
export function costOf(trials: readonly Trial[]): number {
  return trials.reduce(
    (sum, { workload }) => sum + SETUP_BYTES + WORKLOADS[workload.type].payloadBytes(workload.parameters),
    0,
  );
}

export async function runTrial(trial: Trial, plugIns: PlugIns, signal?: AbortSignal): Promise<RunResult> {
  signal?.throwIfAborted();
  const { seed, network } = trial;
  const links = network.links.map(({ settings }) => settings);
  const sim = new Simulation({ seed, links, limitMs: trial.timeoutMs });
  const stopper = new AbortController();
  const stop = (reason: unknown): void => stopper.abort(reason);
  const stopped = once(stopper.signal, 'abort').then(() => Promise.reject(stopper.signal.reason as Error));
  const abort = (): void => stop(signal?.reason);
  const blame = (who: string, cause: unknown): QuicError => {
    const what = cause instanceof Error ? cause.message : String(cause);
    return new QuicError('ERR_QUIC_LAB', printable(`${who} in ${trial.title} with seed ${seed}: ${what}`), { cause });
  };
  const failed = `the run of scheduler ${trial.scheduler} and controller ${trial.cc} failed`;

  const main = (): Promise<RunResult> => {
    const { serverOptions, clientOptions } = endOptions(trial, sim);
    if (plugIns.scheduler)
      serverOptions.scheduler = guardFactory(plugIns.scheduler, (error) =>
        stop(blame(`scheduler ${trial.scheduler} threw`, error)),
      );
    if (plugIns.cc)
      serverOptions.congestionControl = guardFactory(plugIns.cc, (error) =>
        stop(blame(`controller ${trial.cc} threw`, error)),
      );
    const watch: TrialContext['watch'] = (connection) =>
      connection.once('close', (error) => {
        if (error?.code === 'ERR_QUIC_INTERNAL') stop(blame(failed, error.cause));
      });
    return Promise.race([
      stopped,
      measure(trial, { sim, serverOptions, clientOptions, watch }, (error) => stop(blame(failed, error))),
    ]);
  };

  signal?.addEventListener('abort', abort);
  try {
    return await sim.run(main);
  } catch (error) {
    stopper.signal.throwIfAborted();
    const { code = '', message } = Object(error) as NodeJS.ErrnoException;
    if (NETWORK_FAILURES.test(code)) return { seed, metrics: {}, linkBytes: [], error: message };
    throw blame(failed, error);
  } finally {
    signal?.removeEventListener('abort', abort);
    stopped.catch(() => undefined);
  }
}

function endOptions({ network: { links }, ...trial }: Trial, sim: Simulation): Omit<WorkloadContext, 'sim'> {
  const both = {
    dialect: trial.dialect === 'none' ? null : trial.dialect,
    maxPaths: Math.max(DEFAULT_MAX_PATHS, links.length),
    qlogDir: trial.qlogDir ?? '',
  } as TransportOptions;
  const sender = { scheduler: trial.scheduler, congestionControl: trial.cc } as TransportOptions;
  const hasWishes = links.length > 1 && links.some(({ path }) => Object.keys(path).length > 0);
  const paths = hasWishes ? sim.links.map(({ name }, index) => ({ interface: name, ...links[index].path })) : undefined;
  return {
    serverOptions: { ...sim.serverOptions, ...both, ...sender },
    clientOptions: { ...sim.clientOptions, ...both, paths },
  };
}

async function measure(
  { network, workload, seed }: Trial,
  context: TrialContext,
  stop: (error: unknown) => void,
): Promise<RunResult> {
  const { sim } = context;
  const { port } = sim.serverOptions;
  for (const { atMs, link: index, state, settings } of network.events) {
    const link = sim.links[index];
    sim.at(atMs, () => {
      link.set(settings);
      if (state === 'down') link.takeDown();
      if (state === 'up') link.bringUp();
    });
  }
  let competingBytes = 0;
  for (const [index, flow] of network.flows.entries())
    compete(sim, flow, port + 1 + index, (count) => (competingBytes += count)).catch(stop);
  const linkBytes = sim.links.map(() => 0);
  sim.tap = ({ source, data }, direction, link) => {
    if (direction === 'down' && source.port === port) linkBytes[sim.links.indexOf(link)] += data.length;
    return true;
  };

  const type = WORKLOADS[workload.type];
  const metrics: Metrics = { ...(await type.run(workload.parameters, context)) };
  const payloadBytes = type.payloadBytes(workload.parameters);
  const sentBytes = linkBytes.reduce((a, b) => a + b);
  if (payloadBytes > 0) {
    metrics.overheadPercent = 100 * (sentBytes / payloadBytes - 1);
    metrics.otherLinksPercent = 100 * (1 - linkBytes[0] / sentBytes);
  }
  if (network.flows.length > 0) metrics.competingMbps = competingBytes / (125 * sim.nowMs);
  return { seed, metrics, linkBytes: [...linkBytes] };
}

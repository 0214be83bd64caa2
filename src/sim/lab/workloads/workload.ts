import type { Connection, ConnectOptions, ListenOptions } from '../../../index.js';
import type { Simulation } from '../../simulation.js';
import type { Field } from '../field.js';
import type { PhysicalLimit } from '../limit.js';

/** The figures of one run. A name ends in its unit: `Ms`, `Mbps`, `Bytes` or `Percent`. */
export type Metrics = Record<string, number>;

/** One run's network, and the options for its two ends. The server's have the scheduler and controller under test. */
export interface WorkloadContext {
  readonly sim: Simulation;
  readonly serverOptions: Omit<ListenOptions, 'alpn'>;
  readonly clientOptions: Omit<ConnectOptions, 'alpn'>;
}

/** An application's own traffic. If it returns no figures, its time is taken. */
export type CustomWorkload = (context: WorkloadContext) => Promise<Metrics> | Promise<void>;

export interface TrialContext extends WorkloadContext {
  /** Ends the experiment if this connection of the server fails for a fault of its own. */
  watch(connection: Connection): void;
}

/** A kind of traffic. Its parameters are plain data, so that another thread can run it. */
export interface WorkloadType<Parameters> {
  /** The metrics that tables and plots show, the main one first. */
  readonly shown: readonly string[];
  read(field: Field): Parameters;
  payloadBytes(parameters: Parameters): number;
  /** The time that it takes however fast the network is. */
  durationMs?(parameters: Parameters): number;
  limits(parameters: Parameters, limit: PhysicalLimit): Partial<Metrics>;
  run(parameters: Parameters, context: TrialContext): Promise<Metrics>;
}

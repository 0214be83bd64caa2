import type { SocketAddress } from './address.js';
import type { CongestionControllerFactory } from './congestion/controller.js';
import { CONTROLLERS, type CongestionControlName } from './congestion/index.js';
import type { Dialect, DialectName } from './dialects/dialect.js';
import { DIALECTS, requireFeature } from './dialects/index.js';
import * as limits from './limits.js';
import { choice, integerOption, invalidOption } from './option-checks.js';
import { ACK_PATHS, type AckPath } from './scheduling/ack-paths.js';
import { SCHEDULERS, type SchedulerName } from './scheduling/index.js';
import type { Scheduler } from './scheduling/scheduler.js';
import { PriorityStreamScheduler, type StreamScheduler } from './streams/stream-scheduler.js';
import { VERSIONS, type Version } from './wire/versions.js';

/** The options that both ends take. docs/api.md describes them. */
export interface ProtocolOptions {
  /** 0 for none. The lower of the two ends' values holds. */
  idleTimeoutMs?: number;
  /** Pings after this long without traffic, so that neither the peer nor a NAT forgets the connection. */
  keepAliveMs?: number;
  handshakeTimeoutMs?: number;
  /** How many streams of each kind the peer may have open. */
  maxBidirectionalStreams?: number;
  maxUnidirectionalStreams?: number;
  /** The most unread data that a connection holds. */
  maxReceiveWindowBytes?: number;
  /** The most unread data of a new stream. It grows while the reader keeps up. */
  initialStreamWindowBytes?: number;
  /** The most written data that waits for its acknowledgment. Beyond it, writers wait. */
  maxSendBufferBytes?: number;
  maxPaths?: number;
  /** How many of them this end sends on, in a dialect that keeps the directions apart. */
  maxSendingPaths?: number;
  /** Whether to try an address that the peer advertises, in place of the default rule. */
  acceptAddress?: (address: { address: string; port: number }) => boolean;
  /** Whether to take DATAGRAM frames. */
  datagrams?: boolean;
  /** The multipath dialects to offer, or null for none. */
  dialect?: DialectName | readonly DialectName[] | null;
  /** The QUIC versions to speak, in order of preference. */
  versions?: readonly (1 | 2)[];
  /** A name, an object that all connections share, or a function that makes one for each. */
  scheduler?: SchedulerName | Scheduler | (() => Scheduler);
  streamScheduler?: () => StreamScheduler;
  congestionControl?: CongestionControlName | CongestionControllerFactory;
  ackPath?: AckPath;
}

export interface Config {
  readonly idleTimeoutMs: number;
  readonly keepAliveMs: number;
  readonly handshakeTimeoutMs: number;
  readonly maxBidirectionalStreams: number;
  readonly maxUnidirectionalStreams: number;
  readonly maxReceiveWindowBytes: number;
  readonly maxStreamWindowBytes: number;
  readonly initialStreamWindowBytes: number | undefined;
  readonly maxSendBufferBytes: number;
  readonly maxPaths: number;
  readonly maxSendingPaths: number;
  readonly acceptAddress: ((address: SocketAddress) => boolean) | undefined;
  readonly datagrams: boolean;
  readonly dialects: readonly Dialect[];
  readonly versions: readonly Version[];
  /** A server that was given no versions follows the client's preference. */
  readonly insistsOnVersionOrder: boolean;
  readonly scheduler: () => Scheduler;
  readonly streamScheduler: () => StreamScheduler;
  /** Undefined leaves the choice to the dialect. */
  readonly congestionControl: CongestionControllerFactory | undefined;
  readonly ackPath: AckPath;
}

const DAY_MS = 24 * 3600 * 1000;

export function resolveConfig(options: ProtocolOptions): Config {
  const integer = (name: keyof ProtocolOptions, fallback: number, min: number, max: number): number =>
    integerOption(name, options[name] ?? fallback, min, max);
  const windowBytes = integer('maxReceiveWindowBytes', limits.DEFAULT_MAX_RECEIVE_WINDOW_BYTES, 1024, 2 ** 32);
  const dialectNames = options.dialect === null ? [] : [options.dialect ?? 'ietf'].flat();
  const offered = dialectNames.map((name) => choice('dialect', name, DIALECTS));
  const maxPaths = integer('maxPaths', limits.DEFAULT_MAX_PATHS, 1, 64);
  const maxSendingPaths = integer('maxSendingPaths', maxPaths, 1, maxPaths);
  if (maxSendingPaths < maxPaths) requireFeature(offered, 'one-way', 'maxSendingPaths');
  const { acceptAddress, congestionControl, ackPath = 'auto' } = options;
  if (!['function', 'undefined'].includes(typeof acceptAddress)) throw invalidOption('acceptAddress', 'a function');
  choice('ackPath', ackPath, ACK_PATHS);
  return {
    idleTimeoutMs: integer('idleTimeoutMs', limits.DEFAULT_IDLE_TIMEOUT_MS, 0, DAY_MS),
    keepAliveMs: integer('keepAliveMs', 0, 0, DAY_MS),
    handshakeTimeoutMs: integer('handshakeTimeoutMs', limits.DEFAULT_HANDSHAKE_TIMEOUT_MS, 1, DAY_MS),
    maxBidirectionalStreams: integer('maxBidirectionalStreams', limits.DEFAULT_MAX_STREAMS, 0, 2 ** 20),
    maxUnidirectionalStreams: integer('maxUnidirectionalStreams', limits.DEFAULT_MAX_STREAMS, 0, 2 ** 20),
    maxReceiveWindowBytes: windowBytes,
    maxStreamWindowBytes: Math.floor((2 / 3) * windowBytes),
    maxSendBufferBytes: integer('maxSendBufferBytes', limits.DEFAULT_MAX_SEND_BUFFER_BYTES, 1024, 2 ** 32),
    maxPaths,
    maxSendingPaths,
    acceptAddress,
    initialStreamWindowBytes:
      options.initialStreamWindowBytes === undefined
        ? undefined
        : integer('initialStreamWindowBytes', 0, 1024, 2 ** 32),

    datagrams: options.datagrams ?? true,
    dialects: Object.values(DIALECTS).filter((dialect) => offered.includes(dialect)),
    versions: resolveVersions(options.versions),
    insistsOnVersionOrder: options.versions !== undefined,
    scheduler: resolveScheduler(options.scheduler ?? 'earliest-arrival'),
    streamScheduler: options.streamScheduler ?? (() => new PriorityStreamScheduler()),
    congestionControl: congestionControl === undefined ? undefined : resolveCongestionControl(congestionControl),
    ackPath,
  };
}

export function resolveCongestionControl(
  option: NonNullable<ProtocolOptions['congestionControl']>,
): CongestionControllerFactory {
  return typeof option === 'function' ? option : choice('congestionControl', option, CONTROLLERS);
}

function resolveScheduler(option: NonNullable<ProtocolOptions['scheduler']>): () => Scheduler {
  if (typeof option === 'function') return option;
  if (typeof option !== 'object') return choice('scheduler', option, SCHEDULERS);
  if (typeof option.pick !== 'function') throw invalidOption('scheduler', 'an object with a pick method');
  return () => option;
}

function resolveVersions(numbers: readonly number[] | undefined): readonly Version[] {
  if (!numbers) return VERSIONS;
  const versions = [...new Set(numbers)].flatMap((number) => VERSIONS.filter((version) => version.number === number));
  if (versions.length === 0 || versions.length < numbers.length)
    throw invalidOption('versions', 'a list of 1, 2 or both');
  return versions;
}

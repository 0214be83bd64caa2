/** What the commands that listen share: where, in how many processes, behind which balancer, and how they stop. */
import { KeyObject } from 'node:crypto';
import type { AddressInfo } from 'node:net';
import { addressScope } from '../../core/address-scope.js';
import { isAddress } from '../../core/address.js';
import type { LoadBalancerOptions } from '../../core/protection/routable-ids.js';
import { MAX_WORKERS } from '../../core/protection/worker-steering.js';
import type { CertificateOptions, ListenOptions } from '../../index.js';
import { nativeFailure, nativeUdp } from '../../runtime/fast-path.js';
import type { FlagValues } from '../command.js';
import { UsageError } from '../errors.js';
import { onceStopped } from '../signals.js';
import { parseInteger, withoutBrackets } from '../values.js';
import { loadBalancerConfig, loadSharedKeys, randomKeys } from './shared-settings.js';
import { isWorker, runWorker } from './worker.js';
import { WorkerPool } from './worker-pool.js';

const DEFAULT_PORT = '4433';
/** Shorter than the 10 s after which Docker kills a process that it has asked to stop. */
const GRACE_MS = 8000;

export const DEPLOYMENT_FLAGS = {
  host: { value: 'ADDR', help: 'Listen on this address. By default on all, IPv4 and IPv6' },
  port: { value: 'PORT', help: `0 takes a free one. By default ${DEFAULT_PORT}` },
  advertise: {
    value: 'ADDR[:PORT]',
    repeats: true,
    help: "Tell clients of this address in place of the machine's own, or with none, of no address. Repeat it for each",
  },
  workers: { value: 'N', help: `Run this many processes on the port, up to ${MAX_WORKERS}. Needs Linux and the addon` },
  'server-id': { value: 'N', help: 'Put this number in connection IDs, for a load balancer to route on' },
  'lb-config': { value: 'FILE', help: "The balancer's QUIC-LB settings, such as a key that encrypts the server ID" },
  'shared-keys': { value: 'FILE', help: 'Keys for tickets, tokens and resets that servers share. Made if missing' },
} as const;

/** To be passed on whole. */
export type ServerOptions = Omit<ListenOptions, 'alpn'> & { port: number };

export interface Listening {
  address(): AddressInfo;
  close(options: { signal: AbortSignal }): Promise<void>;
  destroy(): Promise<void>;
}

export interface Service {
  /** Called in the first process only. */
  identity(): Promise<CertificateOptions & { pin: string }>;
  /** Called in each process that serves. A worker runs the command line again in order to get here. */
  listen(options: ServerOptions): Promise<Listening>;
  /** What to print once all listen. */
  announce(address: AddressInfo, pin: string): string | Promise<string>;
}

/** Resolves when the service has been stopped. */
export async function deploy(flags: FlagValues<typeof DEPLOYMENT_FLAGS>, service: Service): Promise<void> {
  if (isWorker) return runWorker((options) => service.listen(options));
  const host = flags.host && withoutBrackets(flags.host);
  const port = parseInteger('--port', flags.port ?? DEFAULT_PORT, 0, 65535);
  const workerCount = parseInteger('--workers', flags.workers ?? '1', 1, MAX_WORKERS);
  const loadBalancer = loadBalancerFor(flags);
  const advertisedAddresses = flags.advertise && parseAdvertised(flags.advertise);
  const { pin, ...identity } = await service.identity();
  const keys = flags['shared-keys'] === undefined ? randomKeys() : loadSharedKeys(flags['shared-keys']);
  const options = { host, port, loadBalancer, advertisedAddresses, ...identity, ...keys };

  if (workerCount > 1 && !nativeUdp) {
    const reason = nativeFailure === undefined ? 'Linux' : `the addon, and ${nativeFailure}`;
    console.error(`mpquic: running as one process: --workers needs ${reason}; see mpquic doctor`);
  }
  const server =
    workerCount > 1 && nativeUdp
      ? await WorkerPool.start(nativeUdp, workerCount, { ...options, key: [options.key].flat().map(asText) })
      : await service.listen(options);
  const stopped = serveUntilStopped(server);
  try {
    console.log(await service.announce(server.address(), pin));
  } catch (error) {
    await server.destroy();
    throw error;
  }
  await stopped;
}

function loadBalancerFor(flags: FlagValues<typeof DEPLOYMENT_FLAGS>): LoadBalancerOptions | undefined {
  const { 'server-id': serverId, 'lb-config': file } = flags;
  if (serverId === undefined) {
    if (file !== undefined) throw new UsageError('--lb-config needs --server-id');
    return undefined;
  }
  const config = file === undefined ? {} : loadBalancerConfig(file);
  return { ...config, serverId: parseInteger('--server-id', serverId, 0, 256 ** (config.serverIdBytes ?? 1) - 1) };
}

function parseAdvertised(values: readonly string[]): ListenOptions['advertisedAddresses'] {
  if (values.length === 1 && values[0] === 'none') return [];
  return values.map((text) => {
    const match = /^(\[.*\]|[^:]*):([^:]*)$/.exec(text);
    const [host, port] = match ? match.slice(1) : [text, undefined];
    const address = withoutBrackets(host);
    if (!isAddress(address) || addressScope(address) === 'unusable')
      throw new UsageError(`--advertise takes a host's IP address, perhaps with a port, or none alone, not ${text}`);
    return { address, port: port === undefined ? port : parseInteger('the port of --advertise', port, 1, 65535) };
  });
}

/** A `KeyObject` cannot be sent to another process. */
function asText<T>(key: T | KeyObject): T | string | Buffer {
  return key instanceof KeyObject ? key.export({ type: 'pkcs8', format: 'pem' }) : key;
}

/** The first signal lets open requests finish, for a while. A second cuts them off. */
function serveUntilStopped(server: Listening): Promise<void> {
  return new Promise((resolve, reject) => {
    onceStopped(() => {
      onceStopped(() => void server.destroy());
      server.close({ signal: AbortSignal.timeout(GRACE_MS) }).then(resolve, reject);
    });
  });
}

import type { Environment } from '../environment.js';
import { integerOption, invalidOption } from '../option-checks.js';
import { LOCAL_ID_BYTES } from '../paths/local-ids.js';
import { configIdOf, QUIC_LB_KEY_BYTES, QuicLbCipher, UNROUTABLE_CONFIG_ID, withFirstOctet } from './quic-lb.js';
import { steerTo, workerOf, type WorkerPlace } from './worker-steering.js';

/** A QUIC-LB configuration. Connection IDs are 8 bytes: the first octet, the server ID, and a nonce in the rest. */
export interface LoadBalancerOptions {
  /** No two servers behind an address may have the same. */
  serverId: number;
  /** 1, the default, to 3. */
  serverIdBytes?: number;
  /** 0, the default, to 6. */
  configId?: number;
  /** 16 bytes that the balancer has too. Without them, anyone can read the server ID. */
  key?: Uint8Array;
}

const BLOCK_BYTES = LOCAL_ID_BYTES - 1;
/** draft-ietf-quic-load-balancers-21, section 5.3. */
const MIN_NONCE_BYTES = 4;

export function resolveLoadBalancer(options: LoadBalancerOptions): LoadBalancerOptions & Layout {
  if (Object(options) !== options) throw invalidOption('loadBalancer', 'an object such as { serverId: 1 }');
  const { key } = options;
  if (key !== undefined && !(key instanceof Uint8Array && key.length === QUIC_LB_KEY_BYTES))
    throw invalidOption("the load balancer's key", `${QUIC_LB_KEY_BYTES} bytes`);
  const serverIdBytes = integerOption('serverIdBytes', options.serverIdBytes ?? 1, 1, BLOCK_BYTES - MIN_NONCE_BYTES);
  return {
    serverId: integerOption('serverId', options.serverId, 0, 256 ** serverIdBytes - 1),
    serverIdBytes,
    configId: integerOption('configId', options.configId ?? 0, 0, UNROUTABLE_CONFIG_ID - 1),
    key,
  };
}

interface Layout {
  readonly serverIdBytes: number;
  readonly configId: number;
}

/** Makes a server's connection IDs, so that a load balancer and then the kernel send their packets here. */
export class RoutableIds {
  private readonly balanced: BalancedIds | undefined;

  constructor(
    private readonly environment: Environment,
    loadBalancer: LoadBalancerOptions | undefined,
    private readonly worker: WorkerPlace = { index: 0, count: 1 },
  ) {
    this.balanced = loadBalancer === undefined ? undefined : new BalancedIds(environment, loadBalancer, worker);
  }

  /** What sets this server apart from the others behind its address. */
  get serverName(): Buffer {
    return this.balanced?.name ?? Buffer.alloc(0);
  }

  next(): Buffer {
    const connectionId = this.balanced?.next() ?? this.environment.randomBytes(LOCAL_ID_BYTES);
    if (this.worker.count > 1) steerTo(this.worker, connectionId);
    return connectionId;
  }

  /** False for an ID that only another server or worker can have issued. */
  mayBeOurs(connectionId: Buffer): boolean {
    const { index, count } = this.worker;
    return workerOf(connectionId, count) === index && (this.balanced?.namesUs(connectionId) ?? true);
  }
}

/**
 * Nonces are counted from a random start, so that none repeats (section 9.6). With no key to hide the count, a key
 * that nobody else has shuffles it.
 */
class BalancedIds {
  /** The first octet and the server ID. */
  readonly name: Buffer;
  private readonly configId: number;
  private readonly serverId: Buffer;
  private readonly encrypted: boolean;
  private readonly cipher: QuicLbCipher;
  /** Each worker has its own share of the nonces. */
  private readonly nonceCount: number;
  private readonly firstNonce: number;
  private issued = 0;

  constructor(
    private readonly environment: Environment,
    options: LoadBalancerOptions,
    private readonly worker: WorkerPlace,
  ) {
    const { serverId, serverIdBytes, configId, key } = resolveLoadBalancer(options);
    this.configId = configId;
    this.serverId = Buffer.alloc(serverIdBytes);
    this.serverId.writeUIntBE(serverId, 0, serverIdBytes);
    this.name = withFirstOctet(configId, this.serverId);
    this.encrypted = key !== undefined;
    this.cipher = new QuicLbCipher(key ?? environment.randomBytes(QUIC_LB_KEY_BYTES));
    this.nonceCount = Math.floor(256 ** (BLOCK_BYTES - serverIdBytes) / worker.count);
    this.firstNonce = environment.randomBytes(6).readUIntBE(0, 6);
  }

  next(): Buffer {
    const { serverId, cipher, worker } = this;
    if (this.issued === this.nonceCount)
      return withFirstOctet(UNROUTABLE_CONFIG_ID, this.environment.randomBytes(BLOCK_BYTES));
    const nonce = Buffer.allocUnsafe(BLOCK_BYTES - serverId.length);
    const count = (this.firstNonce + this.issued++) % this.nonceCount;
    nonce.writeUIntBE(count * worker.count + worker.index, 0, nonce.length);
    const block = this.encrypted
      ? cipher.encrypt(Buffer.concat([serverId, nonce]))
      : Buffer.concat([serverId, cipher.encrypt(nonce)]);
    return withFirstOctet(this.configId, block);
  }

  namesUs(connectionId: Buffer): boolean {
    const block = this.encrypted ? this.cipher.decrypt(connectionId.subarray(1)) : connectionId.subarray(1);
    return configIdOf(connectionId) === this.configId && block.subarray(0, this.serverId.length).equals(this.serverId);
  }
}

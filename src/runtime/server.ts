import { EventEmitter } from 'node:events';
import type { AddressInfo } from 'node:net';
import { isAddress, isIPv6, type SocketAddress } from '../core/address.js';
import { resolveConfig } from '../core/config.js';
import type { CoreConnection } from '../core/connection/connection.js';
import type { ConnectionEvent } from '../core/connection/context.js';
import { ServerEndpoint, type ServerSetup } from '../core/endpoint/server-endpoint.js';
import type { QuicError } from '../core/errors.js';
import { DEFAULT_MAX_CONNECTIONS } from '../core/limits.js';
import { integerOption, invalidOption } from '../core/option-checks.js';
import { RoutableIds, type LoadBalancerOptions } from '../core/protection/routable-ids.js';
import type { WorkerPlace } from '../core/protection/worker-steering.js';
import { NOT_ECT } from '../core/recovery/ecn.js';
import { ServerContext, type CertificateOptions, type ServerTlsOptions } from '../core/tls/server-context.js';
import { canonicalAddress, covers } from '../core/address-scope.js';
import { Advertiser, type AdvertiseOptions } from './advertiser.js';
import { callApplication } from './application.js';
import { Connection } from './connection.js';
import type { DatagramSocket } from './datagram-socket.js';
import { defaultRoots } from './default-roots.js';
import { Driver } from './driver.js';
import { keyLogger, traceFactory } from './logs.js';
import { nodePlatform } from './node-platform.js';
import { hostOption, type TransportOptions } from './options.js';
import { Outcome } from './outcome.js';
import type { Clock, Platform } from './platform.js';
import { ServerSockets } from './server-sockets.js';

export interface ListenOptions extends TransportOptions, ServerTlsOptions, AdvertiseOptions {
  /** The default is all addresses, IPv4 and IPv6. */
  host?: string;
  /** 0 or none takes a free port. */
  port?: number;
  maxConnections?: number;
  /** When a new client must first prove its address with a Retry. The default is `under-load`. */
  retry?: 'under-load' | 'always';
  /** At least 32 secret bytes for address tokens and stateless resets. With the same ones, these outlive a restart. */
  secret?: Uint8Array;
  /** Puts the server's ID in its connection IDs, so that a balancer can send all paths of a connection here. */
  loadBalancer?: LoadBalancerOptions;
  /** @internal Which of the processes that share the port this is, and its socket. */
  worker?: WorkerPlace & { fd: number };
  /** Where clients should go after the handshake: at most one address of each family. The server listens there too. */
  preferredAddresses?: readonly { address: string; port?: number }[];
  /** Asks clients not to move, or open further paths, to the address of the handshake. */
  disableActiveMigration?: boolean;
  /** Aborts the start. It has no effect on the server afterwards. */
  signal?: AbortSignal;
}

export interface ServerEvents {
  connection: [connection: Connection];
  /** A handshake has failed. */
  connectionError: [error: QuicError, remote: { address: string; port: number }];
  close: [];
}

/** A QUIC server, from `listen`. */
export class Server extends EventEmitter<ServerEvents> {
  readonly #platform: Platform;
  readonly #tls: ServerContext;
  readonly #sockets: ServerSockets;
  readonly #endpoint: ServerEndpoint;
  readonly #advertiser: Advertiser;
  readonly #preferred: NonNullable<ServerSetup['preferredAddress']> = { ipv4: undefined, ipv6: undefined };
  /** Every connection until its closing period ends, and those that have not yet closed. */
  readonly #drivers = new Map<CoreConnection, Driver>();
  readonly #open = new Map<Driver, Connection | undefined>();
  readonly #received = new Set<Driver>();
  readonly #outcome = new Outcome<undefined>();
  #closed = false;

  /** @internal */
  constructor(options: ListenOptions) {
    super();
    const { platform = nodePlatform, retry = 'under-load', secret = platform.environment.randomBytes(32) } = options;
    if (!['under-load', 'always'].includes(retry)) throw invalidOption('retry', 'under-load or always', retry);
    if (!(secret instanceof Uint8Array) || secret.length < 32) throw invalidOption('secret', 'at least 32 bytes');
    this.#platform = platform;
    this.#tls = new ServerContext(options, defaultRoots);
    const setup: ServerSetup = {
      config: resolveConfig(options),
      environment: platform.environment,
      tls: this.#tls,
      secret: Buffer.from(secret),
      ids: new RoutableIds(platform.environment, options.loadBalancer, options.worker),
      maxConnections: integerOption('maxConnections', options.maxConnections ?? DEFAULT_MAX_CONNECTIONS, 1, 2 ** 31),
      alwaysRetry: retry === 'always',
      disableActiveMigration: options.disableActiveMigration ?? false,
      preferredAddress: options.preferredAddresses?.length ? this.#preferred : undefined,
      onKeyLog: keyLogger(options),
      createTrace: traceFactory(options, 'server', platform),
    };
    // Behind a balancer, the server's own addresses are not for clients.
    const { advertisedAddresses = options.loadBalancer && [] } = options;
    this.#advertiser = new Advertiser(platform, { advertisedAddresses }, () => this.#sockets.address);
    this.#endpoint = new ServerEndpoint(setup, {
      onReceived: (core) => this.#received.add(this.#drivers.get(core) ?? this.#adopt(core)),
      sendStateless: ({ socket, local, remote }, datagram) => {
        (socket as DatagramSocket).send(datagram, datagram.length, datagram.length, local, remote, NOT_ECT);
      },
      onFailure: (error, remote) => callApplication(() => this.emit('connectionError', error, remote)),
    });
    this.#sockets = new ServerSockets(platform, {
      onArrival: (arrival) => this.#endpoint.handleDatagrams(arrival, platform.clock.nowMs()),
      onBatchEnd: () => {
        for (const driver of this.#received) if (this.#received.delete(driver)) driver.onReceived();
      },
    });
  }

  get clock(): Clock {
    return this.#platform.clock;
  }

  address(): AddressInfo {
    const { address, port } = this.#sockets.address;
    return { address, port, family: isIPv6(address) ? 'IPv6' : 'IPv4' };
  }

  /** Replaces the certificate for the connections that follow. */
  setSecureContext(options: CertificateOptions): void {
    this.#tls.setSecureContext(options);
  }

  /** Sets the certificate for clients that ask for this name, which may start with `*.`. */
  addContext(hostname: string, options: CertificateOptions): void {
    this.#tls.addContext(hostname, options);
  }

  /** Refuses new connections, and resolves when the others have ended. An abort ends them at once. */
  close({ signal }: { signal?: AbortSignal } = {}): Promise<void> {
    this.#endpoint.accepting = false;
    this.#platform.defer(() => this.#closeIfIdle());
    return this.#outcome.wait(signal, () => void this.destroy());
  }

  /** Closes every connection now, and then the server. */
  destroy(): Promise<void> {
    for (const [driver, connection] of this.#open) {
      connection?.destroy();
      driver.core.close(0, '', driver.nowMs);
      driver.wake();
    }
    return this.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.destroy();
  }

  ref(): this {
    this.#sockets.setRef(true);
    return this;
  }

  unref(): this {
    this.#sockets.setRef(false);
    return this;
  }

  /** @internal */
  async bind({ host, port = 0, preferredAddresses = [], worker }: ListenOptions): Promise<void> {
    const name = host === undefined ? host : hostOption(host);
    await this.#sockets.listen(name, integerOption('port', port, 0, 65535), worker?.fd);
    const main = this.#sockets.address;
    for (const { address, port: preferredPort = main.port } of preferredAddresses) {
      const family = isIPv6(address) ? 'ipv6' : 'ipv4';
      if (!isAddress(address) || this.#preferred[family])
        throw invalidOption('preferredAddresses', 'one IP address of each family at most');
      const preferred: SocketAddress = {
        address: canonicalAddress(address),
        port: integerOption('port', preferredPort, 1, 65535),
      };
      const covered = preferredPort === main.port && covers(main.address, preferred.address);
      if (!covered) await this.#sockets.listen(address, preferredPort);
      this.#preferred[family] = preferred;
    }
  }

  #adopt(core: CoreConnection): Driver {
    const driver = new Driver(core, this.#platform);
    this.#drivers.set(core, driver);
    this.#open.set(driver, undefined);
    driver.listen({
      onEvent: (event) => this.#onEvent(driver, event),
      onFinished: () => {
        this.#drivers.delete(core);
        this.#endpoint.remove(core);
      },
    });
    return driver;
  }

  #onEvent(driver: Driver, event: ConnectionEvent): void {
    const announced = this.#open.get(driver) !== undefined;
    if (event.type === 'handshake-complete') {
      this.#endpoint.onHandshakeComplete(driver.core);
      this.#advertiser.add(driver);
    }
    if ((event.type === 'handshake-complete' || event.type === 'early-data') && !announced) {
      const connection = new Connection(driver);
      this.#open.set(driver, connection);
      driver.holdEvents();
      callApplication(() => this.emit('connection', connection));
    } else if (event.type === 'close') {
      this.#open.delete(driver);
      this.#advertiser.remove(driver);
      const { error } = event;
      const { remote } = driver.core.paths.first.route.tuple;
      if (error && !announced) callApplication(() => this.emit('connectionError', error, remote));
      // The connection's own listeners hear of its end first.
      if (!this.#endpoint.accepting) this.#platform.defer(() => this.#closeIfIdle());
    }
  }

  #closeIfIdle(): void {
    if (this.#closed || this.#open.size > 0) return;
    this.#closed = true;
    for (const driver of this.#drivers.values()) driver.finish();
    this.#sockets.close();
    this.#advertiser.close();
    this.#outcome.settle(undefined);
    callApplication(() => this.emit('close'));
  }
}

/** Resolves when the server's sockets are open. */
export async function listen(options: ListenOptions): Promise<Server> {
  options.signal?.throwIfAborted();
  const server = new Server(options);
  try {
    await server.bind(options);
    options.signal?.throwIfAborted();
  } catch (error) {
    await server.destroy();
    throw error;
  }
  return server;
}

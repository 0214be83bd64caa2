import { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { ClientSession } from '../../http3/index.js';
import type { Clock, Connection, ConnectOptions } from '../../index.js';
import { invalidOption, tunnelClosed } from '../errors.js';
import { reset, splice } from '../splice.js';
import { formatTarget, isTarget, type Target } from '../target.js';
import { tokenHeaders } from '../token.js';
import { FlowOpener } from './flow-opener.js';
import { listenTcp, type Listener, type ListenerOptions } from './listener.js';
import { serveSocks } from './socks.js';
import { listenUdp } from './udp-forward.js';
import { Uplink } from './uplink.js';

export interface TunnelOptions extends Omit<ConnectOptions, 'alpn' | 'port' | 'signal' | 'session' | 'earlyData'> {
  /** The relay's. 4433 by default. */
  port?: number;
  token?: string;
}

export interface TunnelEvents {
  /** The relay is in reach, for the first time or again, and has accepted the credentials. */
  connect: [connection: Connection];
  /** The relay is out of reach, or one more attempt has failed. The tunnel keeps trying. */
  disconnect: [error: Error];
  /** A listener could not open a flow. */
  flowError: [error: Error];
  /** With an error if the settings or credentials were wrong from the start. */
  close: [error: Error | undefined];
}

const DEFAULT_PORT = 4433;
const MAX_TIMER_MS = 2 ** 31 - 1;

const systemClock: Clock = {
  nowMs: () => performance.now(),
  setTimer(delayMs, callback) {
    const timer = setTimeout(callback, delayMs).unref();
    return { cancel: () => clearTimeout(timer) };
  },
};

/** Returns at once, and connects in the background. */
export function createTunnel(options: TunnelOptions): Tunnel {
  return new Tunnel(options);
}

/** Carries TCP and UDP flows to a relay over all links. It keeps the process alive until it is closed. */
export class Tunnel extends EventEmitter<TunnelEvents> {
  readonly #clock: Clock;
  readonly #uplink: Uplink;
  readonly #opener: FlowOpener;
  readonly #redundantByDefault: boolean;
  readonly #listeners = new Set<Listener>();
  readonly #sockets = new Set<Socket>();
  /** Between two attempts to connect there is no socket to do that. */
  readonly #keepAlive: NodeJS.Timeout;
  #openFlows = 0;
  #closeError: Error | undefined;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor({ token, port = DEFAULT_PORT, ...quic }: TunnelOptions) {
    super();
    const headers = tokenHeaders(token);
    this.#clock = quic.platform?.clock ?? systemClock;
    this.#redundantByDefault = quic.scheduler === 'redundant';
    this.#uplink = new Uplink({ ...quic, port }, headers, this.#clock, {
      onUp: (session) => this.#onUp(session),
      onDown: (error) => this.emit('disconnect', error),
      onFailure: (error) => void (this.#closing ??= this.#shutDown(error)),
    });
    this.#opener = new FlowOpener(this.#uplink, headers, this.#clock);
    this.#keepAlive = setInterval(() => undefined, MAX_TIMER_MS);
  }

  /** The connection to the relay, while that is in reach. */
  get connection(): Connection | undefined {
    return this.#uplink.session?.connection;
  }

  get openFlows(): number {
    return this.#openFlows;
  }

  /** Resolves when the relay is in reach and has accepted the credentials. Rejects if the tunnel closes first. */
  async ready({ signal }: { signal?: AbortSignal } = {}): Promise<Connection> {
    for (;;) {
      signal?.throwIfAborted();
      if (this.#closeError) throw this.#closeError;
      if (this.connection) return this.connection;
      await new Promise<void>((resolve) => {
        const wake = (): void => {
          this.off('connect', wake).off('close', wake);
          signal?.removeEventListener('abort', wake);
          resolve();
        };
        this.on('connect', wake).on('close', wake);
        signal?.addEventListener('abort', wake);
      });
    }
  }

  /** A TCP connection from the relay to the target. Its halves close separately. `signal` aborts only the opening. */
  async connect({ host, port, signal }: Target & { signal?: AbortSignal }): Promise<Duplex> {
    const target = checkTarget({ host, port });
    const options = { method: 'CONNECT', authority: formatTarget(target) };
    return this.#counted(await this.#opener.open({ target, options, signal }));
  }

  /** Carries each connection to a local TCP port on to the target. */
  async forwardTcp(options: ListenerOptions & { target: Target }): Promise<Listener> {
    const target = checkTarget(options.target);
    return this.#listenTcp(options, async (socket) => {
      try {
        splice(socket, await this.connect(target));
      } catch (error) {
        reset(socket);
        throw error;
      }
    });
  }

  /** Carries the datagrams to a local UDP port on to the target, and its answers back; `redundant` on every link. */
  async forwardUdp(options: ListenerOptions & { target: Target; redundant?: boolean }): Promise<Listener> {
    const listener = await listenUdp(options, {
      target: checkTarget(options.target),
      redundant: options.redundant ?? this.#redundantByDefault,
      clock: this.#clock,
      open: async (request) => this.#counted(await this.#opener.open(request)),
      isCurrent: ({ session }) => (this.#uplink.session ?? session) === session,
      onError: (error) => this.#onFlowError(error),
    });
    return this.#keep(listener);
  }

  /** A SOCKS5 proxy whose names are resolved at the relay. */
  listenSocks(options: ListenerOptions = {}): Promise<Listener> {
    return this.#listenTcp(options, (socket) => serveSocks(socket, (target) => this.connect(target)));
  }

  /** Stops listening, and resolves when the open TCP flows are over. If `signal` aborts, they are cut off. */
  async close({ signal }: { signal?: AbortSignal } = {}): Promise<void> {
    const cutOff = (): void => void this.destroy();
    this.#closing ??= this.#shutDown();
    if (signal?.aborted) cutOff();
    signal?.addEventListener('abort', cutOff);
    await this.#closing.finally(() => signal?.removeEventListener('abort', cutOff));
  }

  /** Resets every flow, and closes now. */
  destroy(): Promise<void> {
    this.#closing ??= this.#shutDown();
    this.#uplink.destroy();
    this.#sockets.forEach(reset);
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.destroy();
  }

  #onUp(session: ClientSession): void {
    this.#opener.onUp(session);
    this.emit('connect', session.connection);
  }

  #onFlowError(error: Error): void {
    if (!this.#closeError) this.emit('flowError', error);
  }

  #counted<S extends Duplex>(stream: S): S {
    if (stream.destroyed) return stream;
    this.#openFlows++;
    return stream.once('close', () => this.#openFlows--);
  }

  async #listenTcp(options: ListenerOptions, serve: (socket: Socket) => Promise<void>): Promise<Listener> {
    const onError = (error: unknown): void => this.#onFlowError(error as Error);
    const onSocket = (socket: Socket): void => {
      this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket)));
      serve(socket).catch(onError);
    };
    return this.#keep(await listenTcp(options, onSocket, onError));
  }

  async #keep(listener: Listener): Promise<Listener> {
    if (this.#closeError) {
      await listener.close();
      throw this.#closeError;
    }
    const close = (): Promise<void> => {
      this.#listeners.delete(listener);
      return listener.close();
    };
    this.#listeners.add(listener);
    return { ...listener, close, [Symbol.asyncDispose]: close };
  }

  async #shutDown(error?: Error): Promise<void> {
    this.#closeError = error ?? tunnelClosed();
    this.#opener.close(this.#closeError);
    await Promise.all([...[...this.#listeners].map((listener) => listener.close()), this.#uplink.close()]);
    if (error) this.#sockets.forEach(reset);
    clearInterval(this.#keepAlive);
    this.emit('close', error);
  }
}

function checkTarget(target: Target | undefined): Target {
  if (target && isTarget(target)) return { host: target.host, port: target.port };
  throw invalidOption('a target must have a name or an IP address as its host, and a port from 1 to 65535');
}

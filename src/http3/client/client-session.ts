import { connect as connectQuic, QuicError, type ConnectOptions, type Connection, type Stream } from '../../index.js';
import { cancelled, ConnectionError, rejected } from '../errors.js';
import { Exchange } from '../exchange.js';
import { isSafeMethod } from '../fields.js';
import { Setting, type Settings } from '../frames.js';
import { Session, type SessionOptions } from '../session.js';
import { ClientStream, type RequestOptions } from './client-stream.js';

export interface ClientSessionOptions extends SessionOptions {
  /** The `:authority` of requests that give none. By default, the server's name and port. */
  authority?: string;
}

export interface ClientOptions extends ClientSessionOptions, Omit<ConnectOptions, 'alpn' | 'port'> {
  /** 443 by default. */
  port?: number;
}

/** Where UDP is blocked nothing answers at all, so only this tells. It allows for three lost flights. */
const HANDSHAKE_TIMEOUT_MS = 4500;
/** Keeps a connection from timing out while its reader is paused or the server thinks, and NAT mappings with it. */
const KEEP_ALIVE_MS = 10_000;

/** Opens a QUIC connection and starts HTTP/3 on it. */
export async function connect(options: ClientOptions): Promise<ClientSession> {
  const {
    host = 'localhost',
    port = 443,
    handshakeTimeoutMs = HANDSHAKE_TIMEOUT_MS,
    keepAliveMs = KEEP_ALIVE_MS,
  } = options;
  const connection = await connectQuic({ ...options, port, handshakeTimeoutMs, keepAliveMs, alpn: 'h3' });
  const authority = options.authority ?? formatAuthority(options.servername ?? host, port);
  return new ClientSession(connection, { ...options, authority });
}

function formatAuthority(host: string, port: number): string {
  return (host.includes(':') ? `[${host.replace(/[[\]]|%.*/g, '')}]` : host) + (port === 443 ? '' : `:${port}`);
}

/** The client's end of HTTP/3, on a connection whose ALPN is `h3`. */
export class ClientSession extends Session {
  /** @internal Lets a pool see requests start, pause and end. */
  activityListener: (() => void) | undefined;
  private readonly authority: string;
  /** Requests that have no QUIC stream yet. */
  private unsent = new Set<ClientStream>();
  /** Those of them that wait for the handshake or for SETTINGS. */
  private deferred: ClientStream[] = [];

  constructor(connection: Connection, options: ClientSessionOptions = {}) {
    super(connection, false, options);
    this.authority =
      options.authority ?? formatAuthority(connection.servername || connection.remoteAddress, connection.remotePort);
    connection.once('secure', () => this.sendDeferred());
  }

  /** @internal */
  get isIdle(): boolean {
    return this.exchanges.size === 0 && this.unsent.size === 0;
  }

  /** @internal Whether some request waits for the network, and not merely for its reader. */
  get isAwaited(): boolean {
    if (this.unsent.size > 0) return true;
    for (const exchange of this.exchanges.values()) {
      if (!exchange.isPaused || !exchange.stream.writableEnded) return true;
    }
    return false;
  }

  /** Starts a request. Invalid options throw; every other failure destroys the stream. */
  request(options: RequestOptions = {}): ClientStream {
    const request = new ClientStream(this, this.authority, options);
    if (this.closed) return request.destroy(rejected());
    this.unsent.add(request);
    this.send(request);
    this.onActivityChange();
    return request;
  }

  /** @internal */
  override onSettings(settings: Settings): void {
    super.onSettings(settings);
    this.sendDeferred();
  }

  /** @internal RFC 9114, section 5.2. */
  onGoaway(firstRefusedId: number): void {
    this.isDraining = true;
    this.rejectUnsent(rejected());
    for (const exchange of this.exchanges.values())
      if (exchange.stream.id >= firstRefusedId) exchange.abort(rejected());
    this.emit('goaway');
    this.onActivityChange();
  }

  /** @internal */
  override onActivityChange(): void {
    if (this.unsent.size === 0) super.onActivityChange();
    this.activityListener?.();
  }

  /** @internal */
  protected onRequestStream(): void {
    this.fail(new ConnectionError('H3_STREAM_CREATION_ERROR', 'the server opened a bidirectional stream'));
  }

  /** @internal */
  protected override onClose(error: QuicError | undefined): void {
    this.rejectUnsent(this.fault ?? error ?? rejected());
    super.onClose(error);
  }

  private send(request: ClientStream): void {
    const { connection, peerSettings } = this;
    // Early data can be replayed (RFC 8470, section 4), and :protocol needs the server's leave (RFC 8441, section 3).
    if (
      (!connection.handshakeComplete && !isSafeMethod(request.method)) ||
      (request.isExtendedConnect && !peerSettings)
    ) {
      this.deferred.push(request);
    } else if (request.isExtendedConnect && peerSettings?.get(Setting.ENABLE_CONNECT_PROTOCOL) !== 1) {
      this.drop(request, new QuicError('ERR_HTTP3_UNSUPPORTED', 'the server does not support extended CONNECT'));
    } else if (request.destroyed) {
      this.drop(request);
    } else {
      connection.openStream({ priority: request.priority }).then(
        (stream) => this.start(request, stream),
        (error: unknown) => this.drop(request, this.fault ?? (error as Error)),
      );
    }
  }

  private start(request: ClientStream, stream: Stream): void {
    if (request.destroyed) {
      stream.destroy(cancelled());
      this.drop(request);
      return;
    }
    const exchange = new Exchange(this, stream, request);
    this.exchanges.set(stream.id, exchange);
    this.unsent.delete(request);
    // For the garbage collector's sake, as in `release`.
    if (this.unsent.size === 0) this.unsent = new Set();
    request.start(exchange);
  }

  private drop(request: ClientStream, error?: Error): void {
    this.unsent.delete(request.destroy(error));
    this.onActivityChange();
  }

  private sendDeferred(): void {
    const { deferred } = this;
    this.deferred = [];
    for (const request of deferred) this.send(request);
  }

  private rejectUnsent(error: Error): void {
    for (const request of this.unsent) this.drop(request, error);
  }
}

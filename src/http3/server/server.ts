import { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { listen, QuicError, type Connection, type ListenOptions, type Server as QuicServer } from '../../index.js';
import { setConnection } from '../connection-of.js';
import { cutOffOnAbort } from '../cut-off.js';
import { ErrorCode, invalidArgument } from '../errors.js';
import type { Exchange } from '../exchange.js';
import type { RequestHead } from '../fields.js';
import type { Session, SessionOptions } from '../session.js';
import { ConnectStream } from './connect-stream.js';
import { serveFetch, type FetchHandler } from './fetch-handler.js';
import { createMessages } from './messages.js';
import { RequestSocket } from './request-socket.js';
import { refuse, ServerSession, type Timeouts } from './server-session.js';
import { TcpServer } from './tcp-server.js';

export interface ServerOptions extends Omit<ListenOptions, 'alpn' | 'port'>, SessionOptions, Partial<Timeouts> {
  /** 443 by default. */
  port?: number;
  /** Handles requests as the standard Request and Response, in place of a `request` listener. */
  fetch?: FetchHandler;
  /** Also serves HTTP/2 and HTTP/1.1 on the same TCP port, with the Alt-Svc header that leads browsers to HTTP/3. */
  tcp?: boolean;
}

export type RequestListener = (request: IncomingMessage, response: ServerResponse) => unknown;

export interface ServerEvents {
  request: Parameters<RequestListener>;
  /** In place of `request`, for one that expects 100 (Continue). With no listener, that is sent at once. */
  checkContinue: Parameters<RequestListener>;
  /** With no listener, a CONNECT gets 501. */
  connect: [stream: ConnectStream];
  session: [session: Session];
  /** A listener threw or rejected. With no listener, this is a process warning. */
  handlerError: [error: unknown];
  listening: [];
  close: [];
}

const TIMEOUT_CHECK_MS = 1000;
/** Given port 0, the UDP port that the system picks may be taken for TCP. */
const MAX_PORT_ATTEMPTS = 5;

export function createServer(options: ServerOptions, listener?: RequestListener): Server {
  const server = new Server(options);
  return listener ? server.on('request', listener) : server;
}

/** An HTTP/3 server. */
export class Server extends EventEmitter<ServerEvents> {
  /** The QUIC server, once listening: for its certificates, its clock and failed handshakes. */
  quic: QuicServer | undefined;
  private tcp: TcpServer | undefined;
  private readonly sessions = new Set<ServerSession>();
  private readonly timeouts: Timeouts;
  private timer: { cancel(): void } | undefined;
  private binding: Promise<void> | undefined;
  private closing: Promise<void> | undefined;

  /** @internal */
  constructor(private readonly options: ServerOptions) {
    super();
    const { headersTimeoutMs = 30_000, bodyTimeoutMs = 60_000, idleSessionTimeoutMs = 120_000, fetch } = options;
    this.timeouts = { headersTimeoutMs, bodyTimeoutMs, idleSessionTimeoutMs };
    for (const [name, value] of Object.entries(this.timeouts)) {
      if (!(value > 0)) throw invalidArgument(`${name} must be positive, or Infinity`);
    }
    if (!fetch) return;
    const listener: RequestListener = (request, response) => serveFetch(fetch, request, response);
    this.on('request', listener);
  }

  /** The port and host default to those in the options. */
  listen(port?: number | string, callback?: () => void): Promise<void>;
  listen(port: number | string | undefined, host: string | undefined, callback?: () => void): Promise<void>;
  async listen(
    port: number | string = this.options.port ?? 443,
    host?: string | (() => void),
    callback?: () => void,
  ): Promise<void> {
    if (typeof host === 'function') return this.listen(port, undefined, host);
    if (this.binding ?? this.closing) throw invalidArgument('a server listens only once');
    this.binding = this.bind(Number(port), host ?? this.options.host);
    await this.binding.catch((error: unknown) => {
      this.binding = undefined;
      throw error;
    });
    this.emit('listening');
    callback?.();
  }

  address(): AddressInfo {
    if (!this.quic) throw invalidArgument('the server is not listening');
    return this.quic.address();
  }

  /** Sends GOAWAY, and resolves when the open requests have been answered. If `signal` aborts, they are cut off. */
  async close({ signal }: { signal?: AbortSignal } = {}): Promise<void> {
    this.closing ??= this.shutDown();
    await cutOffOnAbort(this.closing, signal, () => void this.destroy());
  }

  /** Closes every connection now. */
  async destroy(): Promise<void> {
    this.closing ??= this.shutDown();
    await Promise.allSettled([this.binding]);
    for (const session of this.sessions) session.destroy();
    await Promise.all([this.quic?.destroy(), this.tcp?.destroy(), this.closing]);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.destroy();
  }

  private async bind(port: number, host: string | undefined, attempt = 1): Promise<void> {
    const { options } = this;
    const quic = await listen({ ...options, port, host, alpn: 'h3' });
    quic.on('connection', (connection) => this.onConnection(connection));
    try {
      if (options.tcp) {
        const tcp = new TcpServer(options, this.timeouts, quic.clock, (request, response) =>
          this.onRequest(request, response),
        );
        await tcp.listen(quic.address().port, host);
        this.tcp = tcp;
      }
    } catch (error) {
      await quic.destroy();
      const isTaken = (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
      if (isTaken && port === 0 && attempt < MAX_PORT_ATTEMPTS) return this.bind(port, host, attempt + 1);
      throw error;
    }
    this.quic = quic;
  }

  private async shutDown(): Promise<void> {
    await Promise.allSettled([this.binding]);
    const sessions = [...this.sessions].map((session) => session.close());
    await Promise.all([this.quic?.close(), this.tcp?.close(), ...sessions]);
    this.emit('close');
  }

  private onConnection(connection: Connection): void {
    const session = new ServerSession(connection, this.options, (exchange, head) => this.onHead(exchange, head));
    this.sessions.add(session);
    session.once('close', () => {
      this.sessions.delete(session);
      if (this.sessions.size === 0) this.timer?.cancel();
    });
    const check = (): void => {
      this.timer = connection.clock.setTimer(TIMEOUT_CHECK_MS, check);
      for (const each of this.sessions) each.onTimePassed(TIMEOUT_CHECK_MS, this.timeouts);
    };
    if (this.sessions.size === 1) this.timer = connection.clock.setTimer(TIMEOUT_CHECK_MS, check);
    this.emit('session', session);
    if (this.closing) void session.close();
  }

  private onHead(exchange: Exchange, head: RequestHead): void {
    if (head.method === 'CONNECT') {
      this.onConnect(exchange, head);
      return;
    }
    const { connection } = exchange.session;
    // RFC 8470, section 5.1: a handler for which even a GET must not be replayed can answer 425.
    if (!connection.handshakeComplete) head.fields.push('early-data', '1');
    const socket = new RequestSocket(exchange, connection, connection.clock);
    createMessages(socket, head, 3);
    setConnection(socket.request, connection);
    this.onRequest(socket.request, socket.response);
  }

  private onConnect(exchange: Exchange, head: RequestHead): void {
    if (this.listenerCount('connect') === 0) {
      refuse(exchange, 501);
      return;
    }
    const stream = new ConnectStream(exchange, head);
    this.callListeners('connect', [stream], () => {
      if (stream.headersSent) stream.destroy(handlerFailed());
      else stream.respond(500);
    });
  }

  private onRequest(request: IncomingMessage, response: ServerResponse): void {
    let event: 'request' | 'checkContinue' = 'request';
    if (request.headers.expect?.toLowerCase() === '100-continue') {
      if (this.listenerCount('checkContinue') > 0) event = 'checkContinue';
      else response.writeContinue();
    }
    if (this.listenerCount(event) === 0) return void response.writeHead(501).end();
    this.callListeners(event, [request, response], () => {
      if (response.writableEnded) return;
      if (response.headersSent) return void response.destroy(handlerFailed());
      for (const name of response.getHeaderNames()) response.removeHeader(name);
      response.writeHead(500, 'Internal Server Error').end();
    });
  }

  /** Like `emit`, but a listener that throws or rejects fails only its own request. */
  private callListeners<Event extends keyof ServerEvents>(
    event: Event,
    args: ServerEvents[Event],
    recover: () => void,
  ): void {
    const onError = (error: unknown): void => {
      if (!this.emit('handlerError', error)) process.emitWarning(error instanceof Error ? error : String(error));
      recover();
    };
    try {
      for (const listener of (this as EventEmitter).rawListeners(event)) {
        const result: unknown = Reflect.apply(listener, this, args);
        if (result instanceof Promise) result.catch(onError);
      }
    } catch (error) {
      onError(error);
    }
  }
}

function handlerFailed(): QuicError {
  return new QuicError('ERR_HTTP3_CANCELLED', 'the handler failed', { errorCode: ErrorCode.H3_INTERNAL_ERROR });
}

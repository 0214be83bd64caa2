import { KeyObject } from 'node:crypto';
import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2SecureServer, SecureServerOptions, ServerHttp2Session, ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { Clock, ListenOptions } from '../../index.js';
import type { StreamError } from '../errors.js';
import { parseRequestHead, type Fields } from '../fields.js';
import { MAX_FIELD_SECTION_BYTES, MAX_HTTP2_STREAMS } from '../limits.js';
import { Http2Channel } from './http2-channel.js';
import { createMessages } from './messages.js';
import { RequestSocket } from './request-socket.js';
import type { Timeouts } from './server-session.js';

type TlsOptions = Omit<ListenOptions, 'alpn'>;

/** How long a browser remembers that HTTP/3 is there (RFC 7838, section 3.1). */
const ALT_SVC_MAX_AGE_SECONDS = 86_400;

/** Serves HTTP/2 and HTTP/1.1 over TLS, and tells clients of HTTP/3 on the same port. */
export class TcpServer {
  readonly server: Http2SecureServer;
  private readonly sockets = new Set<Socket>();
  private readonly sessions = new Set<ServerHttp2Session>();
  /** HTTP/1.1 connections, and how many requests each has open. */
  private readonly http1Sockets = new Map<Socket, number>();
  private altSvc = '';
  private closed: Promise<unknown> | undefined;

  constructor(
    options: TlsOptions,
    private readonly timeouts: Timeouts,
    private readonly clock: Clock,
    private readonly dispatch: (request: IncomingMessage, response: ServerResponse) => void,
  ) {
    const settings = { maxConcurrentStreams: MAX_HTTP2_STREAMS, maxHeaderListSize: MAX_FIELD_SECTION_BYTES };
    const server = process
      .getBuiltinModule('node:http2')
      .createSecureServer({ ...toNodeOptions(options), settings, allowHTTP1: true });
    this.server = server;
    // The HTTP/1.1 side reads these as it would from an https.Server, where 0 is for none.
    Object.assign(server, {
      headersTimeout: finite(timeouts.headersTimeoutMs),
      keepAliveTimeout: finite(timeouts.idleSessionTimeoutMs),
      requestTimeout: 0,
    });
    for (const event of ['request', 'checkContinue']) {
      server.on(event, (request: IncomingMessage, response: ServerResponse) => this.onHttp1Request(request, response));
    }
    // Listening for 'request' made Node listen for 'stream', to wrap HTTP/2 in its own classes.
    server.removeAllListeners('stream');
    server.on('stream', (stream: ServerHttp2Stream, _headers: unknown, _flags: number, section: Fields) =>
      this.onStream(stream, section),
    );
    server.on('session', (session) => this.onSession(session));
    server.on('connection', (socket: Socket) => {
      this.sockets.add(socket.once('close', () => this.sockets.delete(socket)));
    });
    server.on('secureConnection', (socket: TLSSocket) => {
      if (socket.alpnProtocol === 'h2') return;
      this.http1Sockets.set(
        socket.once('close', () => this.http1Sockets.delete(socket)),
        0,
      );
      if (this.closed) socket.destroy();
    });
  }

  async listen(port: number, host: string | undefined): Promise<void> {
    this.altSvc = `h3=":${port}"; ma=${ALT_SVC_MAX_AGE_SECONDS}`;
    await once(this.server.listen(port, host), 'listening');
  }

  async close(): Promise<void> {
    this.closed ??= new Promise((resolve) => this.server.close(resolve));
    for (const session of this.sessions) session.close();
    for (const [socket, openCount] of this.http1Sockets) if (openCount === 0) socket.destroySoon();
    await this.closed;
  }

  async destroy(): Promise<void> {
    const closed = this.close();
    for (const socket of this.sockets) socket.destroy();
    await closed;
  }

  private onSession(session: ServerHttp2Session): void {
    this.sessions.add(session.once('close', () => this.sessions.delete(session)));
    session.removeAllListeners('timeout').setTimeout(finite(this.timeouts.idleSessionTimeoutMs), () => session.close());
    if (this.closed) session.close();
  }

  private onStream(stream: ServerHttp2Stream, section: Fields): void {
    const channel = new Http2Channel(stream, this.timeouts.bodyTimeoutMs);
    let head;
    try {
      head = parseRequestHead(section);
    } catch (error) {
      channel.abort(error as StreamError);
      return;
    }
    const socket = new RequestSocket(channel, stream.session?.socket as TLSSocket, this.clock);
    createMessages(socket, head, 2);
    if (head.method === 'CONNECT') socket.response.writeHead(501).end();
    else this.dispatch(socket.request, socket.response.setHeader('alt-svc', this.altSvc));
  }

  private onHttp1Request(request: IncomingMessage, response: ServerResponse): void {
    const { socket } = request;
    const count = (change: number): void => {
      const openCount = this.http1Sockets.get(socket);
      if (openCount !== undefined) this.http1Sockets.set(socket, openCount + change);
      if (this.closed && this.http1Sockets.get(socket) === 0) socket.destroySoon();
    };
    count(1);
    response.once('close', () => count(-1));
    // Node emits this on a request only while it is incomplete, and leaves the socket alone if the response listens.
    request.setTimeout(finite(this.timeouts.bodyTimeoutMs), () => {
      if (request.readableLength === 0) socket.destroy();
    });
    response.on('timeout', () => undefined);
    this.dispatch(request, response.setHeader('alt-svc', this.altSvc));
  }
}

/** Whoever QUIC would turn away for want of a certificate must not get in by TCP. */
function toNodeOptions({
  cert,
  key,
  passphrase,
  ca,
  requestCert,
  rejectUnauthorized,
}: TlsOptions): SecureServerOptions {
  const keys = [key]
    .flat()
    .map((each) => (each instanceof KeyObject ? each.export({ type: 'pkcs8', format: 'pem' }) : each));
  return { cert, key: keys, passphrase, ca, requestCert, rejectUnauthorized } as SecureServerOptions;
}

function finite(timeoutMs: number): number {
  return timeoutMs === Infinity ? 0 : timeoutMs;
}

import { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { connectionOf, createServer, type ConnectStream, type Server } from '../../http3/index.js';
import type { Connection, ListenOptions, QuicError } from '../../index.js';
import { invalidOption, Refusal } from '../errors.js';
import { DEFAULT_MAX_FLOWS, FLOW_WINDOW_BYTES, IDLE_TIMEOUT_MS } from '../limits.js';
import { parseAuthority, parseUdpPath } from '../target.js';
import { UDP_PROTOCOL } from '../udp/udp-flow.js';
import { Admission } from './admission.js';
import { Dialer } from './dialer.js';
import { relayTcp, relayUdp } from './flows.js';
import { nodeNetwork, type Network } from './network.js';

type Withheld = 'alpn' | 'ca' | 'requestCert' | 'rejectUnauthorized' | 'earlyData';

/** A relay needs `token`, `clientCa` or both. A client must then satisfy each that is given. */
export interface RelayOptions extends Omit<ListenOptions, Withheld> {
  token?: string;
  /** The authorities, or self-signed certificates, that vouch for clients. */
  clientCa?: ListenOptions['ca'];
  /** Addresses to reach although they are not public, each as `CIDR[:PORT[-PORT]]`. */
  allow?: readonly string[];
  /** Flows at once for one certificate, or for the token. 4,096 by default. */
  maxFlows?: number;
  /** @internal */
  network?: Network;
}

export interface RelayEvents {
  /** A client has shown who it is. */
  client: [connection: Connection];
  /** A handshake has failed, a token is wrong, or a flow could not be opened. */
  refusal: [error: QuicError, client: { address: string; port: number }];
  close: [];
}

const DEFAULT_PORT = 4433;
const CHALLENGE = { 'proxy-authenticate': 'Bearer realm="mpquic"' };

/** Resolves when the relay is listening. */
export async function createRelay(options: RelayOptions): Promise<Relay> {
  const relay = new Relay(options);
  await relay.listen();
  return relay;
}

/** The far end of tunnels: an HTTP/3 proxy for CONNECT (RFC 9114, section 4.4) and CONNECT-UDP (RFC 9298). */
export class Relay extends EventEmitter<RelayEvents> {
  readonly #server: Server;
  readonly #admission: Admission;
  readonly #dialer: Dialer;

  /** @internal */
  constructor({
    token,
    clientCa,
    allow = [],
    maxFlows = DEFAULT_MAX_FLOWS,
    network = nodeNetwork,
    ...quic
  }: RelayOptions) {
    super();
    // TLS would take an empty value for the public authorities, which vouch for anybody.
    const hasCa = [clientCa ?? []].flat().some((each) => Boolean(each));
    if (token === undefined && !hasCa) throw invalidOption('a relay needs a token or a clientCa');
    if (clientCa !== undefined && !hasCa) throw invalidOption('clientCa is empty');
    this.#dialer = new Dialer(network, allow);
    this.#admission = new Admission(token, maxFlows, {
      onAdmitted: (connection) => this.emit('client', connection),
      onDenied: (error, connection) => this.#report(error, connection),
    });
    this.#server = createServer({
      ...quic,
      port: quic.port ?? DEFAULT_PORT,
      idleTimeoutMs: quic.idleTimeoutMs ?? IDLE_TIMEOUT_MS,
      initialStreamWindowBytes: quic.initialStreamWindowBytes ?? FLOW_WINDOW_BYTES,
      idleSessionTimeoutMs: Infinity,
      ca: clientCa,
      requestCert: hasCa,
      rejectUnauthorized: true,
      earlyData: false,
      tcp: false,
    });
    const onConnect = (stream: ConnectStream): unknown => this.#onConnect(stream);
    this.#server
      .on('session', (session) => this.#admission.onSession(session))
      .on('request', (request, response) => this.#onRequest(request, response))
      .on('connect', onConnect)
      .on('close', () => this.emit('close'));
  }

  /** The flows of all clients that are open or being opened. */
  get openFlows(): number {
    return this.#admission.openFlows;
  }

  address(): AddressInfo {
    return this.#server.address();
  }

  /** Takes no new flows, and resolves when the open ones are over. If `signal` aborts, they are cut off. */
  close(options?: { signal?: AbortSignal }): Promise<void> {
    return this.#server.close(options);
  }

  /** Resets every flow, and closes now. */
  destroy(): Promise<void> {
    return this.#server.destroy();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.destroy();
  }

  /** @internal */
  async listen(): Promise<void> {
    await this.#server.listen();
    this.#server.quic?.on('connectionError', (error, client) => this.emit('refusal', error, client));
  }

  /** `OPTIONS *` lets a client try its token before it has a flow. */
  #onRequest(request: IncomingMessage, response: ServerResponse): void {
    const connection = connectionOf(request);
    if (!connection || !this.#admission.admits(connection, request.headers)) response.writeHead(407, CHALLENGE);
    else response.writeHead(request.method === 'OPTIONS' ? 204 : 405, { allow: 'CONNECT, OPTIONS' });
    response.end();
  }

  async #onConnect(stream: ConnectStream): Promise<void> {
    const { connection } = stream.session;
    if (!this.#admission.admits(connection, stream.headers)) {
      stream.respond(407, CHALLENGE);
      return;
    }
    if (stream.protocol !== undefined && stream.protocol !== UDP_PROTOCOL) {
      stream.respond(501);
      return;
    }
    try {
      await this.#carry(stream, connection);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      stream.respond(error.status, error.headers);
      this.#report(error, connection);
    }
  }

  /** A flow counts for as long as it holds a lookup or a socket, even if its client has cancelled it. */
  async #carry(stream: ConnectStream, connection: Connection): Promise<void> {
    const isUdp = stream.protocol === UDP_PROTOCOL;
    const target = isUdp ? parseUdpPath(stream.path) : parseAuthority(stream.authority);
    if (!target) throw new Refusal('http_request_error', target);
    const release = this.#admission.reserveFlow(connection);
    if (!release) throw new Refusal('connection_limit_reached', target);
    try {
      if (isUdp) await relayUdp(stream, await this.#dialer.udp(target, connection.clock));
      else await relayTcp(stream, await this.#dialer.tcp(target, connection.clock));
    } finally {
      release();
    }
  }

  #report(error: QuicError, connection: Connection): void {
    if (!connection.closed)
      this.emit('refusal', error, { address: connection.remoteAddress, port: connection.remotePort });
  }
}

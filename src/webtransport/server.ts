import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import * as http3 from '../http3/index.js';
import type { Connection } from '../index.js';
import { commonDraft, DRAFTS, type Draft } from './drafts.js';
import { invalidArgument, ProtocolError, WebTransportError } from './errors.js';
import type { FlowControlOptions } from './flow-control.js';
import { CLOSE_TIMEOUT_MS, MAX_SESSIONS } from './limits.js';
import { choiceHeaders, offeredProtocols } from './protocols.js';
import { WebTransportExtension, type Router } from './router.js';
import { WebTransportSession } from './session.js';

export interface ServerOptions extends Omit<http3.ServerOptions, 'datagrams'>, FlowControlOptions {
  /** Accepts or rejects a session before it returns, or before its promise settles. */
  onSession: (request: SessionRequest) => unknown;
  /** The origins whose pages may connect: none by default. A client that sends no Origin is no browser, and passes. */
  origins?: readonly string[] | ((origin: string) => boolean);
}

/** Makes an HTTP/3 server that also takes WebTransport sessions. Other requests go to the listener, or to `fetch`. */
export function createServer(options: ServerOptions, listener?: http3.RequestListener): http3.Server {
  const { onSession, extensions = [] } = options;
  if (typeof onSession !== 'function') throw invalidArgument('onSession must be a function');
  const allowsOrigin = originCheck(options.origins ?? []);
  const extension = new WebTransportExtension(options);
  const server = http3.createServer({ ...options, datagrams: true, extensions: [...extensions, extension] }, listener);

  async function serve(stream: http3.ConnectStream): Promise<void> {
    const router = extension.routerOf(stream.session);
    const draft = await admit(stream, router);
    if (!draft) return;
    const request = new SessionRequest(stream, router, draft);
    if (request.origin !== undefined && !allowsOrigin(request.origin)) {
      request.reject(403);
      return;
    }
    try {
      await onSession(request);
    } catch (error) {
      // That a peer has gone is no fault of the handler which was reading from it.
      if (!(request.isAnswered && (await isEndOfSession(error, stream)))) throw error;
    }
    if (!request.isAnswered) request.reject(draft.unsupportedStatus);
  }

  // HTTP/3 answers for a listener whose promise rejects.
  const onConnect = (stream: http3.ConnectStream): unknown => {
    if (DRAFTS.some(({ token }) => token === stream.protocol)) return serve(stream);
    if (server.listenerCount('connect') === 1) stream.respond(501);
    return undefined;
  };
  // The router must be there for a datagram that comes before anything else.
  return server.on('session', (session) => extension.routerOf(session)).on('connect', onConnect);
}

/** A client's request for a session. */
export class SessionRequest {
  readonly authority: string;
  /** With the query. */
  readonly path: string;
  readonly headers: IncomingHttpHeaders;
  readonly origin: string | undefined;
  /** The application protocols that the client offers, best first. */
  readonly protocols: readonly string[];
  readonly connection: Connection;
  /** @internal */
  isAnswered = false;
  readonly #stream: http3.ConnectStream;
  readonly #router: Router;
  readonly #draft: Draft;

  /** @internal */
  constructor(stream: http3.ConnectStream, router: Router, draft: Draft) {
    this.authority = stream.authority;
    this.path = stream.path;
    this.headers = stream.headers;
    this.origin = stream.headers.origin;
    this.protocols = offeredProtocols(stream.headers);
    this.connection = stream.session.connection;
    this.#stream = stream;
    this.#router = router;
    this.#draft = draft;
  }

  /** Opens the session. If the client has gone meanwhile, its `closed` says so. */
  accept({ protocol, headers }: { protocol?: string; headers?: OutgoingHttpHeaders } = {}): WebTransportSession {
    if (protocol !== undefined && !this.protocols.includes(protocol))
      throw invalidArgument('the client did not offer that protocol');
    const stream = this.#stream;
    this.#answer(200, { ...headers, ...this.#draft.responseHeaders, ...choiceHeaders(protocol) });
    const session = new WebTransportSession();
    session.establish({
      router: this.#router,
      stream,
      sessionId: stream.id,
      draft: this.#draft,
      protocol: protocol ?? '',
    });
    return session;
  }

  reject(status = 403, headers?: OutgoingHttpHeaders): void {
    if (!(status >= 300)) throw invalidArgument('a rejection needs a status of 300 or more');
    this.#answer(status, headers);
    this.#router.end(this.#stream.id);
  }

  #answer(status: number, headers: OutgoingHttpHeaders | undefined): void {
    if (this.isAnswered) throw invalidArgument('the request has been answered already');
    this.#stream.respond(status, headers);
    this.isAnswered = true;
  }
}

/** Gives the request's draft, or resets it (sections 3.1, 5.1 and 7.1). */
async function admit(stream: http3.ConnectStream, router: Router): Promise<Draft | undefined> {
  stream.once('close', () => router.end(stream.id));
  await router.settingsKnown;
  if (stream.destroyed) return undefined;
  const draft = commonDraft(router.http3);
  if (!draft || draft.token !== stream.protocol) {
    stream.destroy(new ProtocolError('H3_MESSAGE_ERROR', "the client's settings do not fit its request"));
  } else if (router.admittedIds.size >= (router.flowSettings(draft) ? MAX_SESSIONS : 1)) {
    stream.destroy(new ProtocolError('H3_REQUEST_REJECTED', 'there are too many sessions'));
  } else {
    router.admittedIds.add(stream.id);
    return draft;
  }
  return undefined;
}

/** Whether an error says only that this session is over. Its streams can learn that before its CONNECT stream does. */
async function isEndOfSession(error: unknown, stream: http3.ConnectStream): Promise<boolean> {
  const isOfSomeSession =
    error instanceof WebTransportError
      ? error.source === 'session'
      : error instanceof DOMException && error.name === 'InvalidStateError';
  if (isOfSomeSession && stream.writable) {
    await new Promise<void>((resolve) => stream.session.connection.clock.setTimer(CLOSE_TIMEOUT_MS, resolve));
  }
  return isOfSomeSession && !stream.writable;
}

function originCheck(origins: NonNullable<ServerOptions['origins']>): (origin: string) => boolean {
  // A promise is truthy whatever it comes to.
  if (typeof origins === 'function') return (origin) => (origins(origin) as unknown) === true;
  if (!Array.isArray(origins)) throw invalidArgument('origins must be a list or a function');
  const allowed = origins.map((text: string) => {
    const origin = URL.canParse(text) ? new URL(text).origin : 'null';
    if (origin === 'null' || origin.includes('*'))
      throw invalidArgument(`${JSON.stringify(text)} is not an origin such as https://example.net`);
    return origin;
  });
  return (origin) => allowed.includes(origin);
}

import type { IncomingHttpHeaders } from 'node:http';
import { QuicError } from '../../index.js';
import { setConnection } from '../connection-of.js';
import { isSafeMethod, responseHasContent } from '../fields.js';
import { MAX_REDIRECTS, MAX_RETRIES } from '../limits.js';
import { toWebStream } from '../web-streams.js';
import { Agent } from './agent.js';
import type { ClientStream, ResponseHead } from './client-stream.js';
import { ACCEPT_ENCODING, decodeContent } from './content-coding.js';
import { extractBody, sendBody, type RequestBody } from './request-body.js';

export interface FetchOptions extends RequestInit {
  /** The pool to use, and with it the options for connecting. By default, one that the process shares. */
  agent?: Agent;
}

/** What is asked for. A redirect changes it. */
interface Target {
  url: URL;
  method: string;
  headers: Headers;
  body: RequestBody | undefined;
}

interface Answer extends ResponseHead {
  stream: ClientStream;
}

const REDIRECT_STATUSES = [301, 302, 303, 307, 308];
const CREDENTIAL_HEADERS = ['authorization', 'proxy-authorization', 'cookie', 'host'];
const CONTENT_HEADERS = ['content-encoding', 'content-language', 'content-location', 'content-type', 'content-length'];

let sharedAgent: Agent | undefined;

/** The standard `fetch`, over HTTP/3. A failure is a TypeError whose `cause` has a `code`, or the signal's reason. */
export async function fetch(input: string | URL | Request, options: FetchOptions = {}): Promise<Response> {
  const request = new Request(input, options);
  // The request's own signal follows the caller's only until the request is collected.
  const signal =
    (options.signal === undefined && input instanceof Request ? input.signal : options.signal) ?? undefined;
  const agent = options.agent ?? (sharedAgent ??= new Agent());
  const body = await extractBody(request, options.body);
  const target = { url: new URL(request.url), method: request.method, headers: withDefaults(request.headers), body };
  let answer: Answer | undefined;
  try {
    if (request.integrity) throw new TypeError('integrity is not supported');
    for (let redirects = 0; ; redirects++) {
      answer = await ask(agent, target, signal);
      const { location } = answer.headers;
      if (request.redirect === 'manual' || location === undefined || !REDIRECT_STATUSES.includes(answer.status)) {
        if (body) answer.stream.once('close', () => body.cancel?.());
        return toResponse(answer, target, redirects > 0);
      }
      answer.stream.destroy();
      if (request.redirect === 'error') throw new TypeError('the server redirected the request');
      if (redirects === MAX_REDIRECTS) throw new TypeError('there are too many redirects');
      follow(target, answer.status, location);
    }
  } catch (cause) {
    answer?.stream.destroy();
    body?.cancel?.();
    signal?.throwIfAborted();
    throw new TypeError(`fetch failed: ${(cause as Error).message}`, { cause });
  }
}

function withDefaults(given: Headers): Headers {
  const headers = new Headers(given);
  if (!headers.has('accept')) headers.set('accept', '*/*');
  if (!headers.has('user-agent')) headers.set('user-agent', 'mpquic');
  // A range of coded content cannot be decoded.
  if (!headers.has('accept-encoding'))
    headers.set('accept-encoding', headers.has('range') ? 'identity' : ACCEPT_ENCODING);
  return headers;
}

/** Sends the request, and again if that can do no harm and may do good. */
async function ask(agent: Agent, { url, method, headers, body }: Target, signal?: AbortSignal): Promise<Answer> {
  const fields = Object.fromEntries(headers);
  if (body?.lengthBytes !== undefined) fields['content-length'] = String(body.lengthBytes);
  if (!body && ['POST', 'PUT', 'PATCH'].includes(method)) fields['content-length'] = '0';
  for (let retries = 0; ; retries++) {
    const session = await agent.session(url, { signal });
    const stream = session.request({
      method,
      path: url.pathname + url.search,
      headers: fields,
      endStream: !body,
      signal,
    });
    if (body) void sendBody(body, stream);
    try {
      return { ...(await stream.response), stream };
    } catch (error) {
      const code = error instanceof QuicError ? error.code : undefined;
      // A pooled connection may have been dead before it was used, as when its server has restarted.
      const wasStale = retries === 0 && code === 'ERR_QUIC_STATELESS_RESET' && isSafeMethod(method);
      if ((code !== 'ERR_HTTP3_REJECTED' && !wasStale) || retries === MAX_RETRIES || body?.canReplay === false)
        throw error;
    }
  }
}

/** The Fetch standard's "HTTP-redirect fetch". */
function follow(target: Target, status: number, location: string): void {
  const { method, headers } = target;
  const url = new URL(Buffer.from(location, 'latin1').toString(), target.url);
  if (url.username || url.password) throw new TypeError('a redirect has credentials in its URL');
  if (url.origin !== target.url.origin) for (const name of CREDENTIAL_HEADERS) headers.delete(name);
  if (status === 303 ? method !== 'GET' && method !== 'HEAD' : status < 303 && method === 'POST') {
    target.method = 'GET';
    target.body = undefined;
    for (const name of CONTENT_HEADERS) headers.delete(name);
  }
  if (target.body?.canReplay === false) throw new TypeError('a redirect needs the streamed body again');
  target.url = url;
}

function toResponse({ status, headers, stream }: Answer, { url, method }: Target, redirected: boolean): Response {
  let body = null;
  if (responseHasContent(method, status) && status !== 205) {
    body = toWebStream(decodeContent(stream, headers['content-encoding']), () => stream.destroy());
  } else {
    stream.resume();
  }
  const response = new Response(body, { status, headers: toEntries(headers) });
  setConnection(response, stream.session.connection);
  // The constructor has no way to set these.
  return Object.defineProperties(response, {
    url: { value: url.origin + url.pathname + url.search },
    redirected: { value: redirected },
  });
}

function toEntries(headers: IncomingHttpHeaders): [string, string][] {
  return Object.entries(headers).flatMap(([name, values = []]) =>
    [values].flat().map((value): [string, string] => [name, value]),
  );
}

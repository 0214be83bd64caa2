import type { IncomingMessage, ServerResponse } from 'node:http';
import { connectionOf, setConnection } from '../connection-of.js';
import { drained, toWebStream } from '../web-streams.js';

export type FetchHandler = (request: Request) => Response | Promise<Response>;

/** Answers a request of `node:http` with a handler of the standard Request and Response. */
export async function serveFetch(
  handler: FetchHandler,
  incoming: IncomingMessage,
  outgoing: ServerResponse,
): Promise<void> {
  const gone = new AbortController();
  outgoing.once('close', () => {
    if (!outgoing.writableEnded) gone.abort();
  });
  const request = toRequest(incoming, gone.signal);
  if (!request) return void outgoing.writeHead(400).end();
  const response = await handler(request);

  outgoing.statusCode = response.status;
  for (const [name, value] of response.headers) {
    if (name === 'set-cookie') outgoing.appendHeader(name, value);
    else outgoing.setHeader(name, value);
  }
  if (response.body && incoming.method !== 'HEAD' && !request.signal.aborted) {
    await sendContent(response.body.getReader(), outgoing, request);
  } else {
    await response.body?.cancel();
  }
  outgoing.end();
}

/** Undefined for what a Request cannot hold, such as `OPTIONS *` or TRACE. */
function toRequest(incoming: IncomingMessage, signal: AbortSignal): Request | undefined {
  const { method, url = '' } = incoming;
  const { host = '' } = incoming.headers;
  if (!url.startsWith('/') || !/^[^/\\?#@]+$/.test(host)) return undefined;
  try {
    const headers = new Headers();
    for (const [name, value = []] of Object.entries(incoming.headers)) {
      if (name !== 'transfer-encoding') for (const item of [value].flat()) headers.append(name, item);
    }
    const body = method === 'GET' || method === 'HEAD' ? null : toWebStream(incoming, () => incoming.resume());
    const request = new Request(`https://${host}${url}`, { method, headers, body, signal, duplex: 'half' });
    setConnection(request, connectionOf(incoming));
    return request;
  } catch {
    return undefined;
  }
}

async function sendContent(
  reader: ReadableStreamDefaultReader<Uint8Array>,
  outgoing: ServerResponse,
  request: Request,
): Promise<void> {
  outgoing.once('close', () => void reader.cancel().catch(() => undefined));
  // The first chunk of an event stream may be long in coming.
  if (String(outgoing.getHeader('content-type')).startsWith('text/event-stream')) outgoing.flushHeaders();
  for (let read = await reader.read(); !read.done && !request.signal.aborted; read = await reader.read()) {
    if (!outgoing.write(read.value) && !outgoing.destroyed) await drained(outgoing);
  }
}

import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { WriteCallback } from '../channel.js';
import { fieldValue, isSafeMethod, type Fields, type RequestHead } from '../fields.js';
import type { RequestInternals, RequestSocket } from './request-socket.js';
import { installMethods, SOCKET, type Http3Response } from './response-methods.js';

type Http3Request = IncomingMessage & RequestInternals & { [SOCKET]: RequestSocket };

let http: typeof import('node:http') | undefined;

/** Gives a socket its request and response. They are Node's own classes, with their input and output redirected. */
export function createMessages(socket: RequestSocket, head: RequestHead, majorVersion: number): void {
  // Loaded here so that a client starts sooner.
  http ??= process.getBuiltinModule('node:http');
  const request = new http.IncomingMessage(socket as unknown as Socket) as Http3Request;
  request[SOCKET] = socket;
  request._read = read;
  request._destroy = destroy;
  request.method = head.method;
  request.url = head.path;
  request.httpVersionMajor = majorVersion;
  request.httpVersionMinor = 0;
  request.httpVersion = majorVersion === 3 ? '3.0' : '2.0';
  const fields = asHttp1Fields(head);
  request._addHeaderLines(fields, fields.length);

  const response = new http.ServerResponse<IncomingMessage>(request) as Http3Response;
  (response as { socket: unknown }).socket = response[SOCKET] = socket;
  installMethods(response);
  socket.request = request;
  socket.response = response;
}

/** Middleware looks for the authority in `host`, and takes a request with neither framing field to have no content. */
function asHttp1Fields({ method, authority, fields }: RequestHead): Fields {
  if (fieldValue(fields, 'host') === undefined) fields.unshift('host', authority);
  if (!isSafeMethod(method) && fieldValue(fields, 'content-length') === undefined) {
    fields.push('transfer-encoding', 'chunked');
  }
  return fields;
}

function read(this: Http3Request): void {
  this[SOCKET].channel.resume();
}

/**
 * As in `node:http`, destroying a request that is unread cancels its response too. `pipeline` and `for await` spare the
 * response by taking the request's socket away first.
 */
function destroy(this: Http3Request, error: Error | null, callback: WriteCallback): void {
  if (!this.readableEnded) {
    (this as { aborted: boolean }).aborted = true;
    this.emit('aborted');
    const socket = this[SOCKET];
    if (socket.response.writableEnded || (this.socket as Socket | null) === null) socket.channel.discardContent();
    else socket.destroy(error ?? undefined);
  }
  callback(this.listenerCount('error') > 0 ? error : null);
}

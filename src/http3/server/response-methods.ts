import type { OutgoingHttpHeader, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { WriteCallback } from '../channel.js';
import { invalidArgument } from '../errors.js';
import { appendHeaders, responseFields, responseHasContent } from '../fields.js';
import type { RequestSocket } from './request-socket.js';

export const SOCKET = Symbol('socket');

/** `headersSent` and `writableEnded` are getters that read `_header` and `finished`. */
export type Http3Response = ServerResponse & { [SOCKET]: RequestSocket; _header: string | null };

type GivenHeaders = OutgoingHttpHeaders | OutgoingHttpHeader[];
type Chunk = string | Uint8Array;

let date = { second: 0, text: '' };

function httpDate(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== date.second) date = { second, text: new Date(second * 1000).toUTCString() };
  return date.text;
}

function nodeError(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

function toBytes(chunk: unknown, encoding: BufferEncoding | undefined): Uint8Array {
  if (typeof chunk === 'string') return Buffer.from(chunk, encoding);
  if (chunk instanceof Uint8Array) return chunk;
  throw invalidArgument('a chunk must be a string or a Uint8Array');
}

/** An array is either of pairs or, like `rawHeaders`, of names and values in turn. */
function applyHeaders(response: ServerResponse, headers: GivenHeaders): void {
  if (!Array.isArray(headers)) {
    for (const name in headers) response.setHeader(name, headers[name] as OutgoingHttpHeader);
    return;
  }
  const list = Array.isArray(headers[0]) ? headers.flat() : headers;
  for (let at = 0; at < list.length; at += 2) response.removeHeader(String(list[at]));
  for (let at = 0; at < list.length; at += 2) response.appendHeader(String(list[at]), list[at + 1] as string);
}

function writeHead(
  this: Http3Response,
  status: number,
  reason?: string | GivenHeaders,
  headers?: GivenHeaders,
): ServerResponse {
  if (this.headersSent) throw nodeError('ERR_HTTP_HEADERS_SENT', 'the headers have already been sent');
  if (status < 200) throw invalidArgument(`${status} is not a final status`);
  const socket = this[SOCKET];
  const given = typeof reason === 'object' ? reason : headers;
  if (given) applyHeaders(this, given);
  const all = this.getHeaders();
  const fields = responseFields(status, all);
  socket.hasContent = responseHasContent(this.req.method, status);
  if (socket.hasContent && socket.implicitLengthBytes !== undefined && all['content-length'] === undefined) {
    fields.push('content-length', String(socket.implicitLengthBytes));
  }
  if (this.sendDate && all.date === undefined) fields.push('date', httpDate());
  this.statusCode = status;
  this._header = 'sent';
  socket.channel.sendHead(fields);
  return this;
}

function flushHeaders(this: Http3Response): void {
  if (!this.headersSent) this.writeHead(this.statusCode);
  if (!this.destroyed) this[SOCKET].channel.flush();
}

function write(
  this: Http3Response,
  chunk: Chunk,
  encoding?: BufferEncoding | WriteCallback,
  callback?: WriteCallback,
): boolean {
  if (typeof encoding === 'function') return write.call(this, chunk, undefined, encoding);
  const bytes = toBytes(chunk, encoding);
  if (this.writableEnded || this.destroyed) {
    const code = this.writableEnded ? 'ERR_STREAM_WRITE_AFTER_END' : 'ERR_STREAM_DESTROYED';
    if (callback) process.nextTick(callback, nodeError(code, 'the response is over'));
    return false;
  }
  if (!this.headersSent) this.writeHead(this.statusCode);
  const socket = this[SOCKET];
  socket.noteActivity();
  if (socket.hasContent) return socket.channel.write(bytes, callback);
  if (callback) process.nextTick(callback);
  return true;
}

function end(
  this: Http3Response,
  chunk?: Chunk | null | (() => void),
  encoding?: BufferEncoding | (() => void),
  callback?: () => void,
): ServerResponse {
  if (typeof chunk === 'function') return end.call(this, undefined, undefined, chunk);
  if (typeof encoding === 'function') return end.call(this, chunk, undefined, encoding);
  const bytes = chunk ? toBytes(chunk, encoding) : undefined;
  const socket = this[SOCKET];
  if (callback && socket.destroyed) process.nextTick(callback);
  else if (callback) this.once('finish', callback);
  if (this.writableEnded) return this;
  if (!this.headersSent) {
    socket.implicitLengthBytes = bytes?.length ?? 0;
    try {
      this.writeHead(this.statusCode);
    } finally {
      socket.implicitLengthBytes = undefined;
    }
  }
  (this as { finished: boolean }).finished = true;
  if (this.destroyed) return this;
  socket.channel.end(socket.hasContent ? bytes : undefined, socket.trailers, (error) => {
    if (!error && socket.writable) socket.onFinish();
  });
  return this;
}

function addTrailers(this: Http3Response, headers: OutgoingHttpHeaders | [string, string][]): void {
  const groups = Array.isArray(headers) ? headers.map(([name, value]) => ({ [name]: value })) : [headers];
  this[SOCKET].trailers = groups.flatMap((group) => appendHeaders([], group));
}

function inform(response: Http3Response, status: number, headers?: OutgoingHttpHeaders, callback?: () => void): void {
  const fields = responseFields(status, headers);
  if (!response.headersSent && !response.destroyed) response[SOCKET].channel.sendInterim(fields);
  if (callback) process.nextTick(callback);
}

function writeContinue(this: Http3Response, callback?: () => void): void {
  inform(this, 100, undefined, callback);
}

function writeProcessing(this: Http3Response, callback?: () => void): void {
  inform(this, 102, undefined, callback);
}

function writeEarlyHints(this: Http3Response, hints: OutgoingHttpHeaders, callback?: () => void): void {
  inform(this, 103, hints, callback);
}

/**
 * Replaces the methods of a ServerResponse that write HTTP/1.1. They go on the object itself and not in a subclass,
 * because Express gives every response a prototype of its own.
 */
export function installMethods(response: Http3Response): void {
  const methods = response as unknown as Record<string, unknown>;
  methods.writeHead = writeHead;
  methods.flushHeaders = flushHeaders;
  methods.write = write;
  methods.end = end;
  methods.addTrailers = addTrailers;
  methods.writeContinue = writeContinue;
  methods.writeProcessing = writeProcessing;
  methods.writeEarlyHints = writeEarlyHints;
}

import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { invalidArgument, malformed } from './errors.js';

/** Field lines in order, as name, value, name, value. Strings are Latin-1: one character for each byte. */
export type Fields = string[];

export interface RequestHead {
  readonly method: string;
  /** `:authority`, or else `host`. */
  readonly authority: string;
  /** Empty in a plain CONNECT. */
  readonly path: string;
  /** Set in an extended CONNECT. */
  readonly protocol: string | undefined;
  /** The lines that are not pseudo-header fields. */
  readonly fields: Fields;
}

// RFC 9110, sections 5.1, 5.5 and 9.1; RFC 3986, section 3.
const NAME = /^[!#$%&'*+\-.^_`|~0-9a-z]+$/;
const TOKEN = new RegExp(NAME.source, 'i');
const INVALID_IN_VALUE = /[^\t\x20-\x7e\x80-\xff]/;
const SCHEME = /^[a-z][a-z0-9+\-.]*$/i;
const AUTHORITY = /^(\[[0-9a-f:.]+\]|[\w\-.~%!$&'()*+,;=]+)(:\d*)?$/i;
const PATH = /^\/[\x21-\x7e\x80-\xff]*$/;

const REQUEST_PSEUDO_NAMES = [':method', ':scheme', ':authority', ':path', ':protocol'];

/** RFC 9114, section 4.2. */
function isConnectionSpecific(name: string, value: string): boolean {
  switch (name) {
    case 'connection':
    case 'keep-alive':
    case 'proxy-connection':
    case 'transfer-encoding':
    case 'upgrade':
      return true;
    default:
      return name === 'te' && value.toLowerCase() !== 'trailers';
  }
}

/** Checks lines among which no pseudo-header field may be. */
export function checkFields(fields: Fields): Fields {
  for (let at = 0; at < fields.length; at += 2) {
    const name = fields[at];
    if (!NAME.test(name)) throw malformed('a field name is invalid or out of place');
    if (INVALID_IN_VALUE.test(fields[at + 1])) throw malformed('a field value has an invalid character');
    if (isConnectionSpecific(name, fields[at + 1])) throw malformed(`the field ${name} is not allowed`);
  }
  return fields;
}

/** RFC 9114, sections 4.3.1 and 4.4; RFC 8441, section 4. */
export function parseRequestHead(section: Fields): RequestHead {
  const pseudo: (string | undefined)[] = [undefined, undefined, undefined, undefined, undefined];
  let at = 0;
  for (; at < section.length && section[at].startsWith(':'); at += 2) {
    const place = REQUEST_PSEUDO_NAMES.indexOf(section[at]);
    if (place < 0 || pseudo[place] !== undefined) throw malformed('a pseudo-header field is unknown or repeated');
    pseudo[place] = section[at + 1];
  }
  const fields = checkFields(section.slice(at));
  const host = fieldValue(fields, 'host');
  const [method = '', scheme, authority = host ?? '', path, protocol] = pseudo;
  if (host !== undefined && host !== authority) throw malformed('host differs from :authority');
  const fault = targetFault(method, scheme, authority, path, protocol);
  if (fault) throw malformed(fault);
  return { method, authority, path: path ?? '', protocol, fields };
}

/** What is wrong with a request's pseudo-header fields, if anything. */
export function targetFault(
  method: string,
  scheme: string | undefined,
  authority: string,
  path: string | undefined,
  protocol: string | undefined,
): string | undefined {
  if (!TOKEN.test(method)) return 'the method is missing or invalid';
  if (!AUTHORITY.test(authority)) return 'the authority is missing or invalid';
  if (method === 'CONNECT' && protocol === undefined) {
    const isValid = scheme === undefined && path === undefined && /:\d+$/.test(authority);
    return isValid ? undefined : 'CONNECT takes a host and port, and no path';
  }
  if (protocol !== undefined && (method !== 'CONNECT' || !TOKEN.test(protocol))) return 'the protocol is invalid';
  if (!SCHEME.test(scheme ?? '')) return 'the scheme is missing or invalid';
  return PATH.test(path ?? '') || (path === '*' && method === 'OPTIONS') ? undefined : 'the path is missing or invalid';
}

/** RFC 9114, sections 4.3.2 and 4.5. */
export function parseResponseHead(section: Fields): { status: number; fields: Fields } {
  if (section[0] !== ':status' || !/^[1-9]\d\d$/.test(section[1]) || section[1] === '101') {
    throw malformed('the status is missing or invalid');
  }
  return { status: Number(section[1]), fields: checkFields(section.slice(2)) };
}

/** The values of all lines with this name, as one list (RFC 9110, section 5.3). */
export function fieldValue(fields: Fields, name: string): string | undefined {
  let list: string | undefined;
  for (let at = 0; at < fields.length; at += 2) {
    if (fields[at] === name) list = list === undefined ? fields[at + 1] : `${list}, ${fields[at + 1]}`;
  }
  return list;
}

export function contentLength(fields: Fields): number | undefined {
  const value = fieldValue(fields, 'content-length');
  if (value === undefined) return undefined;
  if (!/^\d{1,15}$/.test(value)) throw malformed('content-length is invalid');
  return Number(value);
}

/** RFC 9110, section 6.4.1. */
export function responseHasContent(method: string | undefined, status: number): boolean {
  return method !== 'HEAD' && status !== 204 && status !== 304;
}

/** RFC 9110, section 9.2.1: methods that do no harm when they are replayed. */
export function isSafeMethod(method: string): boolean {
  return method === 'GET' || method === 'HEAD' || method === 'OPTIONS';
}

/** Lines as `node:http` presents them: `set-cookie` is an array, and other repeated names are joined. */
export function toHeaders(fields: Fields): IncomingHttpHeaders {
  const headers = Object.create(null) as IncomingHttpHeaders;
  for (let at = 0; at < fields.length; at += 2) {
    const name = fields[at];
    const value = fields[at + 1];
    const earlier = headers[name];
    if (name === 'set-cookie') (headers[name] ??= []).push(value);
    else headers[name] = typeof earlier === 'string' ? earlier + (name === 'cookie' ? '; ' : ', ') + value : value;
  }
  return headers;
}

/** Adds a caller's headers to `fields`. Those that only HTTP/1.1 has are left out; invalid ones throw. */
export function appendHeaders(fields: Fields, headers: OutgoingHttpHeaders | undefined): Fields {
  for (const name in headers) {
    const value = headers[name];
    if (Array.isArray(value)) for (const item of value) appendField(fields, name, item);
    else if (value !== undefined) appendField(fields, name, value);
  }
  return fields;
}

function appendField(fields: Fields, givenName: string, givenValue: string | number): void {
  const value = String(givenValue);
  if (!TOKEN.test(givenName)) throw invalidArgument(`${JSON.stringify(givenName)} is not a header name`);
  if (INVALID_IN_VALUE.test(value)) throw invalidArgument(`the header ${givenName} has an invalid character`);
  const name = givenName.toLowerCase();
  if (!isConnectionSpecific(name, value)) fields.push(name, value.replace(/^[ \t]+|(?<![ \t])[ \t]+$/g, ''));
}

/** The lines of a response, starting with its status. */
export function responseFields(status: number, headers?: OutgoingHttpHeaders): Fields {
  if (!Number.isInteger(status) || status < 100 || status > 999 || status === 101) {
    throw invalidArgument(`${status} is not a status that HTTP/3 can send`);
  }
  return appendHeaders([':status', String(status)], headers);
}

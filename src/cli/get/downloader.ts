import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import type { ClientOptions, ClientSession } from '../../http3/client/client-session.js';
import type { Connection } from '../../index.js';
import { closeSession, openSession, statusError } from '../client.js';

/** The part of a file that is already here. */
export interface Resumption {
  readonly offset: number;
  readonly validator: string;
  readonly totalBytes: number | undefined;
}

export interface Download {
  readonly body: Readable;
  readonly connection: Connection;
  /** Where in the file the body starts. */
  readonly offset: number;
  readonly totalBytes: number | undefined;
  /** Names this version of the file, for If-Range. */
  readonly validator: string | undefined;
}

const MAX_REDIRECTS = 20;
const REDIRECT_STATUSES = [301, 302, 303, 307, 308];

/** Asks for a file, following redirects, on one connection at a time. */
export class Downloader {
  private current: { origin: string; session: ClientSession } | undefined;

  constructor(private readonly options: ClientOptions) {}

  /** Resolves when the server has agreed to send the file, or the rest of it. */
  async start(url: URL, resumption: Resumption | undefined, redirects = 0): Promise<Download> {
    const session = await this.sessionFor(url);
    const { connection } = session;
    const { signal } = this.options;
    const body = session.request({ path: url.pathname + url.search, headers: requestHeaders(resumption), signal });
    const { status, headers } = await body.response;
    const validator = validatorOf(headers);
    if (status >= 200 && status < 300 && status !== 206) {
      const totalBytes = headers['content-length'] === undefined ? undefined : parseInt(headers['content-length']);
      return { body, connection, offset: 0, totalBytes, validator };
    }
    const totalBytes = status === 206 && resumption ? sizeIfContinued(resumption, headers) : undefined;
    if (resumption && totalBytes !== undefined) return { ...resumption, body, connection, totalBytes };

    body.destroy();
    if (resumption && (status === 206 || status === 416)) return this.start(url, undefined, redirects);
    if (!REDIRECT_STATUSES.includes(status) || headers.location === undefined) throw statusError(url, status);
    if (redirects === MAX_REDIRECTS) throw statusError(url, status, `more than ${MAX_REDIRECTS} redirects`);
    // Header values arrive as Latin-1, and servers put raw UTF-8 in this one.
    const location = Buffer.from(headers.location, 'latin1').toString();
    const next = URL.canParse(location, url.href) ? new URL(location, url) : undefined;
    if (next?.protocol !== 'https:') throw statusError(url, status, 'to a location that is not an https URL');
    return this.start(next, resumption, redirects + 1);
  }

  async close(): Promise<void> {
    if (this.current) await closeSession(this.current.session);
    this.current = undefined;
  }

  private async sessionFor(url: URL): Promise<ClientSession> {
    if (this.current?.origin !== url.origin || this.current.session.closed) await this.close();
    this.current ??= { origin: url.origin, session: await openSession(url, this.options) };
    return this.current.session;
  }
}

function requestHeaders(resumption: Resumption | undefined): OutgoingHttpHeaders {
  const range = resumption && { range: `bytes=${resumption.offset}-`, 'if-range': resumption.validator };
  return { 'user-agent': 'mpquic', 'accept-encoding': 'identity', ...range };
}

/** Only a strong validator promises the same bytes (RFC 9110, sections 13.1.5 and 8.8.2.2). */
function validatorOf({ etag, date = '', 'last-modified': modified = '' }: IncomingHttpHeaders): string | undefined {
  if (etag !== undefined && !etag.startsWith('W/')) return etag;
  return Date.parse(date) - Date.parse(modified) >= 1000 ? modified : undefined;
}

/** The file's size, if a 206 carries on where we stopped. Some servers take Range and overlook If-Range. */
function sizeIfContinued(resumption: Resumption, headers: IncomingHttpHeaders): number | undefined {
  const [first, last, size] =
    /^bytes (\d+)-(\d+)\/(\d+)$/
      .exec(headers['content-range'] ?? '')
      ?.slice(1)
      .map(Number) ?? [];
  const shown = resumption.validator.startsWith('"') ? headers.etag : headers['last-modified'];
  const isSameFile =
    (shown ?? resumption.validator) === resumption.validator && size === (resumption.totalBytes ?? size);
  return isSameFile && first === resumption.offset && last === size - 1 ? size : undefined;
}

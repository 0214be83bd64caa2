import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import type { WriteCallback } from '../channel.js';
import { cancelled, invalidArgument, StreamError } from '../errors.js';
import type { Exchange } from '../exchange.js';
import {
  appendHeaders,
  contentLength,
  fieldValue,
  parseResponseHead,
  responseHasContent,
  targetFault,
  toHeaders,
  type Fields,
} from '../fields.js';
import { encodeVarints, FrameType } from '../frames.js';
import { MAX_INTERIM_RESPONSES } from '../limits.js';
import {
  changePriority,
  DEFAULT_PRIORITY,
  formatPriority,
  parsePriority,
  UNSIGNALLED_PRIORITY,
  type Priority,
} from '../priority.js';
import { RequestStream } from '../request-stream.js';
import type { Session } from '../session.js';

export interface RequestOptions {
  /** `GET` by default, or `CONNECT` if there is a `protocol`. */
  method?: string;
  /** The path and query, percent-encoded. `/` by default; a plain CONNECT has none. */
  path?: string;
  /** The session's own by default. For a plain CONNECT, the `host:port` to reach. */
  authority?: string;
  /** Makes the request an extended CONNECT (RFC 9220). */
  protocol?: string;
  headers?: OutgoingHttpHeaders;
  priority?: Partial<Priority>;
  /** Whether the request has no content, and so no writable side. True by default for GET and HEAD. */
  endStream?: boolean;
  signal?: AbortSignal;
}

export interface ResponseHead {
  status: number;
  headers: IncomingHttpHeaders;
}

/** One request: write its content, and read the response's. Also emits `information` (1xx) and `response`. */
export class ClientStream extends RequestStream {
  /** @internal */
  readonly method: string;
  /** @internal */
  readonly isExtendedConnect: boolean;
  /** @internal */
  priority: Priority;
  private readonly fields: Fields;
  private head: ResponseHead | undefined;
  private headPromise: Promise<ResponseHead> | undefined;
  private headWaiter: { resolve(head: ResponseHead): void; reject(error: Error): void } | undefined;
  private interimCount = 0;
  private isPriorityChanged = false;

  /** @internal */
  constructor(session: Session, defaultAuthority: string, options: RequestOptions) {
    const { protocol, method = protocol === undefined ? 'GET' : 'CONNECT' } = options;
    super(session, !(options.endStream ?? (method === 'GET' || method === 'HEAD')));
    this.method = method;
    this.isExtendedConnect = protocol !== undefined;
    this.fields = requestFields(method, defaultAuthority, options);
    const signalled = fieldValue(this.fields, 'priority');
    this.priority = signalled === undefined ? UNSIGNALLED_PRIORITY : parsePriority(signalled);
    if (options.signal) this.abortOn(options.signal);
  }

  /** The final response's status and headers. Rejects if the request fails before they come. */
  get response(): Promise<ResponseHead> {
    return (this.headPromise ??= new Promise((resolve, reject) => {
      if (this.head) resolve(this.head);
      else if (this.destroyed) reject(this.errored ?? cancelled());
      else this.headWaiter = { resolve, reject };
    }));
  }

  /** Changes the priority of the request's content and, with PRIORITY_UPDATE, that of the response. */
  setPriority(change: Partial<Priority>): void {
    this.priority = changePriority(this.priority, change);
    this.isPriorityChanged = true;
    if (this.exchange && !this.destroyed) this.sendPriority(this.exchange);
  }

  override _destroy(error: Error | null, callback: WriteCallback): void {
    this.headWaiter?.reject(error ?? cancelled());
    super._destroy(error, callback);
  }

  /** @internal */
  start(exchange: Exchange): void {
    this.attach(exchange, this.method === 'CONNECT');
    if (this.isPriorityChanged) this.sendPriority(exchange);
    this.sendHead(exchange, this.fields);
  }

  /** @internal */
  onHead(exchange: Exchange, section: Fields): void {
    const { status, fields } = parseResponseHead(section);
    const head = { status, headers: toHeaders(fields) };
    if (status < 200) {
      if (++this.interimCount > MAX_INTERIM_RESPONSES) {
        throw new StreamError('H3_EXCESSIVE_LOAD', 'there are too many interim responses');
      }
      this.emit('information', head);
      return;
    }
    if (this.method === 'CONNECT' && status < 300) exchange.reader.expectTunnel();
    else exchange.reader.expectContent(responseHasContent(this.method, status) ? contentLength(fields) : 0);
    this.head = head;
    this.headWaiter?.resolve(head);
    this.headWaiter = undefined;
    this.emit('response', head);
  }

  private sendPriority(exchange: Exchange): void {
    exchange.setPriority(this.priority);
    const payload = Buffer.concat([encodeVarints(exchange.stream.id), Buffer.from(formatPriority(this.priority))]);
    this.session.sendControlFrame(FrameType.PRIORITY_UPDATE, payload);
  }

  private abortOn(signal: AbortSignal): void {
    const abort = (): void => {
      const reason: unknown = signal.reason;
      this.destroy(reason instanceof Error ? reason : cancelled());
    };
    if (signal.aborted) {
      abort();
      return;
    }
    signal.addEventListener('abort', abort);
    this.once('close', () => signal.removeEventListener('abort', abort));
  }
}

function requestFields(method: string, defaultAuthority: string, options: RequestOptions): Fields {
  const { protocol, priority } = options;
  const headers = appendHeaders([], options.headers);
  const host = fieldValue(headers, 'host');
  const authority = options.authority ?? host ?? defaultAuthority;
  if (host !== undefined && host !== authority) throw invalidArgument('the host header differs from the authority');
  const isPlainConnect = method === 'CONNECT' && protocol === undefined;
  const path = options.path ?? (isPlainConnect ? undefined : '/');
  const fault = targetFault(method, isPlainConnect ? undefined : 'https', authority, path, protocol);
  if (fault) throw invalidArgument(fault);

  const fields = [':method', method, ':authority', authority];
  if (path !== undefined) fields.push(':scheme', 'https', ':path', path);
  if (protocol !== undefined) fields.push(':protocol', protocol);
  if (priority) fields.push('priority', formatPriority(changePriority(DEFAULT_PRIORITY, priority)));
  return headers.length > 0 ? fields.concat(headers) : fields;
}

import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { QuicError } from '../../index.js';
import type { WriteCallback } from '../channel.js';
import { ErrorCode, invalidArgument } from '../errors.js';
import type { Exchange } from '../exchange.js';
import { responseFields, toHeaders, type RequestHead } from '../fields.js';
import { changePriority, type Priority } from '../priority.js';
import { RequestStream } from '../request-stream.js';

/** A CONNECT request at the server. After `respond(200)` it is the tunnel; what is written sooner waits for that. */
export class ConnectStream extends RequestStream {
  /** For a plain CONNECT, the `host:port` to reach. */
  readonly authority: string;
  /** Empty for a plain CONNECT. */
  readonly path: string;
  /** Set for an extended CONNECT (RFC 9220). */
  readonly protocol: string | undefined;
  readonly headers: IncomingHttpHeaders;
  /** @internal */
  declare protected exchange: Exchange;

  /** @internal */
  constructor(exchange: Exchange, head: RequestHead) {
    super(exchange.session, true);
    this.authority = head.authority;
    this.path = head.path;
    this.protocol = head.protocol;
    this.headers = toHeaders(head.fields);
    this.attach(exchange, true);
  }

  override get id(): number {
    return this.exchange.stream.id;
  }

  get headersSent(): boolean {
    return this.exchange.isHeadSent;
  }

  /** A 2xx status opens the tunnel. Any other refuses it and ends the stream. */
  respond(status: number, headers?: OutgoingHttpHeaders): void {
    if (this.headersSent || status < 200) throw invalidArgument('a CONNECT takes one final response');
    const fields = responseFields(status, headers);
    if (this.destroyed) return;
    this.sendHead(this.exchange, fields);
    if (status < 300) return;
    this.exchange.stopReading();
    this.end(() => this.destroy());
  }

  /** Changes the priority of what this end sends. */
  setPriority(change: Partial<Priority>): void {
    this.exchange.setPriority(changePriority(this.exchange.priority, change));
  }

  /** RFC 9114, section 4.4: the client learns that the TCP connection has failed. */
  override _destroy(error: Error | null, callback: WriteCallback): void {
    if (error && !(error instanceof QuicError) && this.protocol === undefined) {
      this.exchange.abort(
        new QuicError('ERR_HTTP3_CANCELLED', error.message, { errorCode: ErrorCode.H3_CONNECT_ERROR }),
      );
    }
    super._destroy(error, callback);
  }
}

import type { RequestStream } from '../http3/index.js';
import type { Connection } from '../index.js';
import type { BufferSource } from './bytes.js';
import { ConnectChannel } from './connect-channel.js';
import type { DataStream } from './data-stream.js';
import { WebTransportDatagramDuplexStream, type WebTransportDatagramOptions } from './datagrams.js';
import { Deferred } from './deferred.js';
import type { Draft, DraftName } from './drafts.js';
import { WebTransportError } from './errors.js';
import { FlowControl } from './flow-control.js';
import type { Router } from './router.js';
import {
  createInboxes,
  StreamSet,
  type WebTransportBidirectionalStream,
  type WebTransportSendStreamOptions,
} from './stream-set.js';
import { Capsule, type WebTransportCloseInfo } from './wire.js';

export interface WebTransportConnectionStats {
  /** UDP payload, on all paths. */
  bytesSent: number;
  bytesReceived: number;
  /** In milliseconds, on the nearest path. */
  smoothedRtt: number;
  minRtt: number;
  datagrams: { droppedIncoming: number; expiredIncoming: number };
}

/** @internal What a CONNECT and its 2xx response have settled. */
export interface Agreement {
  readonly router: Router;
  readonly stream: RequestStream;
  readonly sessionId: number;
  readonly draft: Draft;
  readonly protocol: string;
}

interface Established extends Agreement {
  readonly channel: ConnectChannel;
  readonly streams: StreamSet;
}

/** How long a writer waits when QUIC's queue of datagrams is full. Without a wait, a loop of writes would never yield. */
const DATAGRAM_RETRY_MS = 5;

/** A session at either end, with the members of the W3C's WebTransport. */
export class WebTransportSession {
  readonly ready: Promise<void>;
  /** Resolves when either end closes the session, and rejects with a WebTransportError if it fails. */
  readonly closed: Promise<WebTransportCloseInfo>;
  /** Resolves when the peer asks for the session to be wound up. */
  readonly draining: Promise<void>;
  readonly incomingBidirectionalStreams: ReadableStream<WebTransportBidirectionalStream>;
  readonly incomingUnidirectionalStreams: ReadableStream<ReadableStream<Uint8Array>>;
  readonly datagrams: WebTransportDatagramDuplexStream;
  readonly #ready = new Deferred();
  readonly #closed = new Deferred<WebTransportCloseInfo>();
  readonly #draining = new Deferred();
  readonly #inboxes = createInboxes();
  #established: Established | undefined;
  #isOver = false;

  /** @internal */
  constructor() {
    this.ready = this.#ready.promise;
    this.closed = this.#closed.promise;
    this.draining = this.#draining.promise;
    this.incomingBidirectionalStreams = this.#inboxes.bidirectional.readable;
    this.incomingUnidirectionalStreams = this.#inboxes.unidirectional.readable;
    this.datagrams = new WebTransportDatagramDuplexStream({
      nowMs: () => this.connection?.clock.nowMs() ?? 0,
      maxBytes: () => this.#established?.stream.maxDatagramBytes ?? 0,
      send: (payload, options) => this.#sendDatagram(payload, options),
    });
  }

  /** The QUIC connection, and through it the paths. Undefined until the session is ready. */
  get connection(): Connection | undefined {
    return this.#established?.router.http3.connection;
  }

  /** The version of draft-ietf-webtrans-http3 in use. Undefined until the session is ready. */
  get draft(): DraftName | undefined {
    return this.#established?.draft.name;
  }

  /** The application protocol that the server chose, or the empty string. */
  get protocol(): string {
    return this.#established?.protocol ?? '';
  }

  get reliability(): 'pending' | 'supports-unreliable' {
    return this.#established ? 'supports-unreliable' : 'pending';
  }

  /** Waits until the peer allows another stream. */
  async createBidirectionalStream(
    options: WebTransportSendStreamOptions = {},
  ): Promise<WebTransportBidirectionalStream> {
    return (await this.#whenOpen()).streams.openBidirectional(options);
  }

  async createUnidirectionalStream(options: WebTransportSendStreamOptions = {}): Promise<WritableStream<BufferSource>> {
    return (await this.#whenOpen()).streams.openUnidirectional(options);
  }

  async getStats(): Promise<WebTransportConnectionStats> {
    const { router } = this.#established ?? (await this.#whenOpen());
    const { bytesSent, bytesReceived, paths } = router.http3.connection.stats();
    const validated = paths.filter(({ state }) => state === 'active');
    const measured = validated.length > 0 ? validated : paths;
    const lowest = (name: 'rttMs' | 'minRttMs'): number => Math.min(...measured.map((path) => path[name]));
    const datagrams = { ...this.datagrams.stats };
    return { bytesSent, bytesReceived, smoothedRtt: lowest('rttMs'), minRtt: lowest('minRttMs'), datagrams };
  }

  /** Asks the peer to wind the session up, which resolves its `draining`. The session goes on until it is closed. */
  drain(): void {
    if (this.#established) this.#established.channel.sendCapsule(Capsule.WT_DRAIN_SESSION, Buffer.alloc(0));
    else
      this.ready.then(
        () => this.drain(),
        () => undefined,
      );
  }

  /** Ends the session and its streams. The reason is cut to 1,024 bytes. */
  close({ closeCode = 0, reason = '' }: Partial<WebTransportCloseInfo> = {}): void {
    if (this.#established) this.#established.channel.close({ closeCode: closeCode >>> 0, reason });
    else this.end(new WebTransportError('the session was closed before it was ready', { source: 'session' }));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.close();
    await Promise.allSettled([this.closed]);
  }

  /** @internal */
  establish(agreement: Agreement): void {
    const { router, stream, sessionId, draft } = agreement;
    const listener = {
      onStream: (incoming: DataStream) => streams.onStream(incoming),
      onDatagram: (payload: Buffer) => this.datagrams.onDatagram(payload),
      onDrain: () => this.#draining.resolve(),
      onFlowCapsule: (type: number, payload: Buffer) => flow.onCapsule(type, payload),
      onEnd: (outcome: WebTransportCloseInfo | WebTransportError) => this.end(outcome),
    };
    const channel: ConnectChannel = new ConnectChannel(stream, listener);
    const flow: FlowControl = new FlowControl(channel, router.flowSettings(draft));
    const streams: StreamSet = new StreamSet(router.http3.connection, sessionId, flow, this.#inboxes);
    this.#established = { ...agreement, channel, streams };
    this.#ready.resolve();
    channel.start();
    if (!this.#isOver) router.add(sessionId, listener);
  }

  /** @internal */
  protected end(outcome: WebTransportCloseInfo | WebTransportError): void {
    if (this.#isOver) return;
    this.#isOver = true;
    const failure = outcome instanceof WebTransportError ? outcome : undefined;
    const established = this.#established;
    if (outcome instanceof WebTransportError) this.#closed.reject(outcome);
    else this.#closed.resolve(outcome);
    this.#ready.reject(failure);
    established?.router.end(established.sessionId);
    for (const queue of [this.#inboxes.bidirectional, this.#inboxes.unidirectional, this.datagrams]) queue.end(failure);
    established?.streams.end(failure ?? new WebTransportError('the session is closed', { source: 'session' }));
  }

  async #sendDatagram(payload: Uint8Array, options: WebTransportDatagramOptions): Promise<void> {
    for (;;) {
      const { stream } = await this.#whenOpen();
      // HTTP/3 would send one that is too large reliably, as a capsule.
      if (payload.length > stream.maxDatagramBytes || stream.sendDatagram(payload, options)) return;
      await new Promise<void>((resolve) => stream.session.connection.clock.setTimer(DATAGRAM_RETRY_MS, resolve));
    }
  }

  async #whenOpen(): Promise<Established> {
    await Promise.allSettled([this.ready]);
    if (this.#established && !this.#isOver) return this.#established;
    throw new DOMException('the session is over', 'InvalidStateError');
  }
}

import type { X509Certificate } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { formatAddress } from '../core/address.js';
import type { ConnectionEvent } from '../core/connection/context.js';
import { MAX_QOE_SIGNAL_BYTES } from '../core/connection/qoe.js';
import type { DialectName, MultipathFeature } from '../core/dialects/dialect.js';
import { requireFeature } from '../core/dialects/index.js';
import type { DatagramOptions } from '../core/connection/datagrams.js';
import { closedError, QuicError } from '../core/errors.js';
import { errorCodeOption, integerOption, invalidOption } from '../core/option-checks.js';
import type { FourTuple } from '../core/paths/route.js';
import { lazy } from '../core/lazy.js';
import { callApplication } from './application.js';
import type { Driver } from './driver.js';
import type { UnusedLink } from './links.js';
import { Outcome } from './outcome.js';
import type { PathManager } from './path-manager.js';
import { PathTable, type ConnectionStats } from './path-table.js';
import { pathError, type Path, type PathOptions } from './path.js';
import type { Clock } from './platform.js';
import { StreamTable, type OpenStreamOptions } from './stream-table.js';
import type { Stream } from './stream.js';

export interface ConnectionEvents {
  /** The peer has opened a stream. Streams wait until there is a listener. */
  stream: [stream: Stream];
  datagram: [data: Buffer];
  /** A path has appeared, changed its state or moved. */
  path: [path: Path];
  /** The peer has advertised or withdrawn an address; see `peerAddresses`. */
  addresses: [];
  /** The peer's newest `reportPlayback`. */
  playback: [report: PlaybackReport];
  /** The peer's `sendQoeSignal`. */
  qoeSignal: [data: Buffer];
  /** Client: a value for the `session` option of a later connection. */
  session: [session: Buffer];
  /** The handshake is complete. Only a connection that began with 0-RTT is seen before this. */
  secure: [];
  /** Comes before `close`, and only if there is a listener. */
  error: [error: QuicError];
  close: [error: QuicError | undefined];
  /** @internal */
  newListener: [event: string | symbol];
}

export interface PlaybackReport {
  /** How long the player can go on with what it has. */
  bufferMs: number;
}

export interface CloseOptions {
  /** The application's error code. The default, 0, is a clean close. */
  errorCode?: number | bigint;
  reason?: string;
}

/** After about a millisecond's worth of streams their answers leave, so that the peer can work while we do. */
const STREAMS_PER_TURN = 32;

/** A QUIC connection, from `connect` or from a server's `connection` event. */
export class Connection extends EventEmitter<ConnectionEvents> {
  readonly #driver: Driver;
  readonly #manager: PathManager | undefined;
  readonly #streams: StreamTable;
  readonly #paths: PathTable;
  #closing: Required<CloseOptions> | undefined;
  #closed = false;
  /** Comes with the end of the connection: the error that has kept written data from the peer, if one has. */
  readonly #outcome = new Outcome<QuicError | undefined>();

  /** @internal */
  constructor(driver: Driver, manager?: PathManager) {
    super();
    this.#driver = driver;
    this.#manager = manager;
    this.#streams = new StreamTable(this, driver);
    this.#paths = new PathTable(driver, manager);
    driver.listen({ onEvent: (event) => this.#onEvent(event), onProgress: () => this.#onProgress() });
    this.on('newListener', (event) => {
      if (event === 'stream') driver.wake();
    });
  }

  /** @internal */
  get driver(): Driver {
    return this.#driver;
  }

  get alpn(): string | undefined {
    return this.#driver.core.handshake.tls.alpn;
  }

  get servername(): string | undefined {
    return this.#driver.core.handshake.tls.servername;
  }

  /** The multipath dialect in use, or null for plain QUIC. */
  get dialect(): DialectName | null {
    return this.#driver.core.context.dialect?.name ?? null;
  }

  get version(): 1 | 2 {
    return this.#driver.core.context.version.number;
  }

  /** The TLS cipher suite and key exchange group. */
  get cipher(): { name: string | undefined; group: string | undefined } {
    const { suite, group } = this.#driver.core.handshake.tls;
    return { name: suite?.name, group };
  }

  get resumed(): boolean {
    return this.#driver.core.handshake.tls.resumed;
  }

  get earlyDataAccepted(): boolean {
    return this.#driver.core.handshake.tls.earlyDataAccepted;
  }

  get handshakeComplete(): boolean {
    return this.#driver.core.context.handshakeComplete;
  }

  get closed(): boolean {
    return !this.#driver.core.termination.isOpen;
  }

  get clock(): Clock {
    return this.#driver.platform.clock;
  }

  /** The open paths. */
  get paths(): Path[] {
    return this.closed ? [] : this.#driver.core.paths.open.map((path) => this.#paths.of(path));
  }

  /** The peer's address of the handshake and those that it has advertised, less those withdrawn. They are not validated. */
  get peerAddresses(): { address: string; port: number }[] {
    const { usable } = this.#driver.core.paths.peerAddresses;
    return [...new Map(usable.map(({ address }) => [formatAddress(address), { ...address }])).values()];
  }

  /** The addresses of the oldest open path. */
  get localAddress(): string {
    return this.#tuple.local.address;
  }

  get localPort(): number {
    return this.#tuple.local.port;
  }

  get remoteAddress(): string {
    return this.#tuple.remote.address;
  }

  get remotePort(): number {
    return this.#tuple.remote.port;
  }

  /** The largest datagram that can be sent now; 0 if the peer takes none. */
  get maxDatagramBytes(): number {
    const { datagrams, paths } = this.#driver.core;
    return datagrams.maxBytes(paths.open);
  }

  /** Whether the peer takes RESET_STREAM_AT, which the `reliableSize` of `stream.reset` needs. */
  get reliableReset(): boolean {
    return this.#driver.core.context.peerParameters.resetStreamAt;
  }

  get #tuple(): FourTuple {
    return this.#driver.core.paths.open[0].route.tuple;
  }

  getPeerX509Certificate(): X509Certificate | undefined {
    return this.#driver.core.handshake.tls.peerCertificate;
  }

  /** Whether the two ends can tell each other this. */
  supports(feature: MultipathFeature): boolean {
    return this.#driver.core.context.supports(feature);
  }

  /** Waits until the peer allows another stream. The peer learns of it with its first data. */
  openStream(options: OpenStreamOptions = {}): Promise<Stream> {
    return this.#streams.open(options);
  }

  /** Sends data that may be lost. Returns false, and drops it, if too much is waiting or the connection is closed. */
  sendDatagram(data: Uint8Array, options: DatagramOptions = {}): boolean {
    const { datagrams, paths } = this.#driver.core;
    if (this.closed) return false;
    this.#driver.wake();
    return datagrams.send(Buffer.from(data), options, paths.open, this.#driver.nowMs);
  }

  /** Lets the peer open more streams and send more unread data, as when it has shown who it is. Lowers nothing. */
  raiseLimits(limits: { maxBidirectionalStreams?: number; receiveWindowBytes?: number }): void {
    const streams = integerOption('maxBidirectionalStreams', limits.maxBidirectionalStreams ?? 0, 0, 2 ** 20);
    const windowBytes = integerOption('receiveWindowBytes', limits.receiveWindowBytes ?? 0, 0, 2 ** 32);
    if (this.closed) return;
    this.#driver.core.streams.raiseLimits(streams, windowBytes);
    this.#driver.wake();
  }

  /** Tells the sender's scheduler how much the player has buffered. Call it several times a second while playing. */
  reportPlayback({ bufferMs }: PlaybackReport): void {
    if (!Number.isFinite(bufferMs) || bufferMs < 0) throw invalidOption('bufferMs', 'a number from 0 up', bufferMs);
    this.#requireQoe();
    this.#driver.core.qoe.reportPlayback(bufferMs, this.#driver.nowMs);
    this.#driver.wake();
  }

  /** Sends up to 255 bytes of the application's own about its quality of experience. They may be lost. */
  sendQoeSignal(data: Uint8Array): void {
    if (!(data instanceof Uint8Array) || data.length > MAX_QOE_SIGNAL_BYTES)
      throw invalidOption('a QoE signal', `at most ${MAX_QOE_SIGNAL_BYTES} bytes`);
    this.#requireQoe();
    this.#driver.core.qoe.send(Buffer.from(data));
    this.#driver.wake();
  }

  /** Client: opens a path, and resolves when it is validated. If it fails later, it is opened again. */
  async addPath(options: PathOptions & { signal?: AbortSignal } = {}): Promise<Path> {
    if (!this.#manager) throw pathError('only a client can open a path');
    if (this.closed) throw closedError();
    const { signal, ...path } = options;
    return this.#paths.of(await this.#manager.addPath(path, signal));
  }

  /** Client: the interfaces, and the paths that were asked for, that have no validated path, each with the reason. */
  unusedLinks(): UnusedLink[] {
    return this.#manager?.unusedLinks() ?? [];
  }

  /** Changes to new packet keys as soon as the protocol allows. That also happens by itself before keys wear out. */
  updateKeys(): void {
    this.#driver.core.handshake.keyPhases.requestUpdate();
  }

  stats(): ConnectionStats {
    return this.#paths.stats();
  }

  /**
   * Closes once the peer has acknowledged all that was written. Rejects if the connection fails before that. An
   * abort closes at once.
   */
  async close(options: CloseOptions & { signal?: AbortSignal } = {}): Promise<void> {
    const closing = checkCloseOptions(options);
    this.#closing ??= closing;
    this.#driver.wake();
    const failure = await this.#outcome.wait(options.signal, () => this.destroy(closing));
    if (failure) throw failure;
  }

  /** Closes now. What has not been delivered is lost. */
  destroy(options: CloseOptions = {}): void {
    const driver = this.#driver;
    const { errorCode, reason } = checkCloseOptions(options);
    if (this.closed) return;
    // The last acknowledgments tell the peer that its data did arrive.
    driver.transmit();
    driver.core.close(errorCode, reason, driver.nowMs);
    driver.transmit();
    driver.wake();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close().catch(() => undefined);
  }

  /** Client: lets the connection keep the process alive, as it does at first. */
  ref(): this {
    if (!this.closed) this.#manager?.setRef(true);
    return this;
  }

  unref(): this {
    this.#manager?.setRef(false);
    return this;
  }

  #requireQoe(): void {
    const { context } = this.#driver.core;
    requireFeature(context.possibleDialects, 'qoe', 'QoE signals');
    if (!context.supports('qoe')) throw new QuicError('ERR_QUIC_DIALECT', 'the peer has not agreed to QoE signals');
  }

  #onEvent(event: ConnectionEvent): void {
    switch (event.type) {
      case 'addresses':
        callApplication(() => this.emit('addresses'));
        break;
      case 'playback':
        callApplication(() => this.emit('playback', { bufferMs: event.bufferMs }));
        break;
      case 'qoe':
        callApplication(() => this.emit('qoeSignal', event.data));
        break;
      case 'datagram':
        callApplication(() => this.emit('datagram', event.data));
        break;
      case 'session':
        callApplication(() => this.emit('session', event.data));
        break;
      case 'handshake-complete':
        callApplication(() => this.emit('secure'));
        break;
      case 'path':
      case 'route-adopted':
        callApplication(() => this.emit('path', this.#paths.of(event.path)));
        break;
      case 'close':
        this.#onClose(event.error);
        break;
      default:
    }
  }

  #onProgress(): void {
    if (this.#closed) return;
    // A close must not overtake what a stream would answer to its news.
    this.#deliverStreams(this.#closing ? Infinity : STREAMS_PER_TURN);
    const { context, datagrams } = this.#driver.core;
    if (this.#closing && context.handshakeConfirmed && !datagrams.wantsToSend && this.#streams.delivered)
      this.destroy(this.#closing);
  }

  #deliverStreams(limit: number): void {
    for (let count = 0; this.listenerCount('stream') > 0; count++) {
      if (count === limit) {
        this.#driver.wake();
        break;
      }
      const stream = this.#streams.accept();
      if (!stream) break;
      callApplication(() => this.emit('stream', stream));
      callApplication(() => stream.onChange());
    }
    this.#streams.onProgress(limit);
  }

  #onClose(error: QuicError | undefined): void {
    this.#deliverStreams(Infinity);
    this.#closed = true;
    const failed = error?.code !== 'ERR_QUIC_APPLICATION' && !this.#streams.delivered;
    this.#outcome.settle(failed ? error : undefined);
    this.#streams.onClose(error ? () => error : lazy(closedError));
    if (error && this.listenerCount('error') > 0) callApplication(() => this.emit('error', error));
    callApplication(() => this.emit('close', error));
  }
}

function checkCloseOptions({ errorCode = 0, reason = '' }: CloseOptions): Required<CloseOptions> {
  if (typeof reason !== 'string') throw invalidOption('reason', 'a string', reason);
  return { errorCode: errorCodeOption(errorCode), reason };
}

import { EventEmitter } from 'node:events';
import { StreamMap } from '../core/streams/stream-map.js';
import { Reader } from '../core/wire/reader.js';
import { Writer } from '../core/wire/writer.js';
import { varintLength } from '../core/wire/varint.js';
import type { Connection, DatagramOptions as QuicDatagramOptions, QuicError, Stream } from '../index.js';
import { CriticalStream } from './critical-stream.js';
import { cutOffOnAbort } from './cut-off.js';
import { ConnectionError, ErrorCode, StreamError } from './errors.js';
import type { Exchange } from './exchange.js';
import { encodeFrame, encodeSettings, greaseId, hasVarint, Setting, StreamType, type Settings } from './frames.js';
import { MAX_BLOCKED_STREAMS, MAX_FIELD_SECTION_BYTES, QPACK_TABLE_BYTES } from './limits.js';
import { PeerStreams } from './peer-streams.js';
import { QpackDecoder } from './qpack/decoder.js';
import { QpackEncoder } from './qpack/encoder.js';

/** A protocol that adds settings and streams of its own to HTTP/3 (RFC 9114, section 9), as WebTransport does. */
export interface Extension {
  readonly settings?: ReadonlyMap<number, number>;
  /** The variable-length integers that its streams start with. */
  readonly unidirectionalStreamType?: number;
  readonly bidirectionalStreamType?: number;
  /** Takes over a stream that the peer opened. It is paused, and its type has been read. */
  onStream?(stream: Stream, session: Session): void;
}

export interface SessionOptions {
  extensions?: readonly Extension[];
  /** Must be false if the connection was made with `datagrams: false`. */
  datagrams?: boolean;
}

/** Each request is a flow of its own. */
export interface DatagramOptions extends Omit<QuicDatagramOptions, 'flow'> {
  /** Sends it as a capsule, in order with the others. */
  capsule?: boolean;
}

export interface SessionEvents {
  settings: [settings: ReadonlyMap<number, number>];
  goaway: [];
  close: [error: QuicError | undefined];
}

/** The first byte of an eight-byte integer of 2^60, which no Quarter Stream ID reaches (RFC 9297, section 2.1). */
const OVERSIZED_QUARTER_ID_BYTE = 0xd0;

/** HTTP/3 on one QUIC connection: what its two ends have in common. */
export abstract class Session extends EventEmitter<SessionEvents> {
  /** Undefined until the `settings` event. */
  peerSettings: ReadonlyMap<number, number> | undefined;
  /** @internal The peer's fault for which this end closed the connection. */
  fault: ConnectionError | undefined;
  /** @internal */
  readonly encoder: QpackEncoder;
  /** @internal */
  readonly decoder: QpackDecoder;
  /** @internal */
  protected readonly exchanges = new StreamMap<Exchange>();
  /** @internal */
  protected isDraining = false;
  private readonly control: CriticalStream;
  private readonly extensions: readonly Extension[];
  private readonly takesDatagrams: boolean;
  private isClosing = false;

  /** @internal */
  protected constructor(
    readonly connection: Connection,
    readonly isServer: boolean,
    options: SessionOptions,
  ) {
    super();
    const fail = (error: ConnectionError): void => this.fail(error);
    this.control = new CriticalStream(connection, StreamType.CONTROL, fail);
    this.encoder = new QpackEncoder(new CriticalStream(connection, StreamType.QPACK_ENCODER, fail));
    this.decoder = new QpackDecoder(new CriticalStream(connection, StreamType.QPACK_DECODER, fail));
    this.extensions = options.extensions ?? [];
    this.takesDatagrams = options.datagrams ?? true;
    this.control.write(encodeSettings(this.localSettings()));
    this.sendControlFrame(greaseId(), Buffer.alloc(0));
    const streams = new PeerStreams(this, this.extensions, (stream) => this.onRequestStream(stream));
    connection.on('stream', (stream) => streams.accept(stream));
    connection.on('datagram', (datagram) => this.onDatagram(datagram));
    connection.once('close', (error) => this.onClose(error));
  }

  /** Whether the session has stopped taking new requests. */
  get closed(): boolean {
    return this.isDraining || this.connection.closed;
  }

  /** Takes no new requests, and resolves when the open ones are over. If `signal` aborts, they are cut off. */
  async close({ signal }: { signal?: AbortSignal } = {}): Promise<void> {
    if (this.connection.closed) return;
    const closed = new Promise((resolve) => this.once('close', resolve));
    this.drain();
    await cutOffOnAbort(closed, signal, () => this.destroy());
  }

  /** Closes the connection now, failing the open requests. */
  destroy(): void {
    this.connection.destroy({ errorCode: ErrorCode.H3_NO_ERROR });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  fail(error: ConnectionError): void {
    if (this.connection.closed) return;
    this.fault = error;
    this.connection.destroy({ errorCode: error.errorCode, reason: error.message });
  }

  /** @internal The peer broke or cancelled one request. */
  onStreamError(exchange: Exchange, error: QuicError): void {
    exchange.abort(error);
  }

  /** @internal */
  release(exchange: Exchange): void {
    if (!this.exchanges.get(exchange.stream.id)) return;
    this.exchanges.delete(exchange.stream.id);
    this.onActivityChange();
  }

  /** @internal */
  onActivityChange(): void {
    if (!this.isDraining || this.isClosing || this.exchanges.size > 0 || this.connection.closed) return;
    this.isClosing = true;
    this.control.flush();
    this.connection.close({ errorCode: ErrorCode.H3_NO_ERROR }).catch(() => this.destroy());
  }

  /** @internal The largest payload for `sendDatagram`, or -1 if both ends have not agreed on datagrams. */
  maxDatagramBytes(streamId: number): number {
    if (!this.takesDatagrams || this.peerSettings?.get(Setting.H3_DATAGRAM) !== 1) return -1;
    return Math.max(-1, this.connection.maxDatagramBytes - varintLength(streamId / 4));
  }

  /** @internal */
  sendDatagram(streamId: number, payload: Uint8Array, options?: DatagramOptions): boolean {
    const writer = new Writer(Buffer.allocUnsafe(varintLength(streamId / 4) + payload.length));
    return this.connection.sendDatagram(writer.varint(streamId / 4).bytes(payload).buffer, {
      ...options,
      flow: streamId,
    });
  }

  /** @internal */
  sendControlFrame(type: number, payload: Buffer): void {
    this.control.write(encodeFrame(type, payload));
  }

  /** @internal */
  onSettings(settings: Settings): void {
    this.peerSettings = settings;
    this.encoder.setMaxCapacity(settings.get(Setting.QPACK_MAX_TABLE_CAPACITY) ?? 0);
    this.emit('settings', settings);
  }

  /** @internal */
  abstract onGoaway(id: number): void;

  /** @internal A bidirectional stream from the peer that no extension claims. */
  protected abstract onRequestStream(stream: Stream): void;

  /** @internal */
  protected drain(): void {
    this.isDraining = true;
    this.onActivityChange();
  }

  /** @internal */
  protected onClose(error: QuicError | undefined): void {
    for (const exchange of this.exchanges.values()) exchange.onConnectionClose(error);
    const isClean = error?.code === 'ERR_QUIC_APPLICATION' && error.errorCode === ErrorCode.H3_NO_ERROR;
    this.emit('close', this.fault ?? (isClean ? undefined : error));
  }

  private localSettings(): Settings {
    const settings = new Map<number, number>([
      [Setting.QPACK_MAX_TABLE_CAPACITY, QPACK_TABLE_BYTES],
      [Setting.QPACK_BLOCKED_STREAMS, MAX_BLOCKED_STREAMS],
      [Setting.MAX_FIELD_SECTION_SIZE, MAX_FIELD_SECTION_BYTES],
      ...this.extensions.flatMap((extension) => [...(extension.settings ?? [])]),
    ]);
    if (this.isServer) settings.set(Setting.ENABLE_CONNECT_PROTOCOL, 1);
    if (this.takesDatagrams) settings.set(Setting.H3_DATAGRAM, 1);
    return settings;
  }

  /** RFC 9297, section 2.1. One that overtakes its request is dropped, as any datagram may be. */
  private onDatagram(datagram: Buffer): void {
    if (!hasVarint(datagram, 0) || datagram[0] >= OVERSIZED_QUARTER_ID_BYTE) {
      this.fail(new ConnectionError('H3_DATAGRAM_ERROR', 'a datagram has no valid Quarter Stream ID'));
      return;
    }
    const reader = new Reader(datagram);
    const exchange = this.exchanges.get(4 * reader.varint());
    if (!exchange?.sink || exchange.isReadOver) return;
    if (exchange.sink.onDatagram) exchange.sink.onDatagram(datagram.subarray(reader.offset));
    else this.onStreamError(exchange, new StreamError('H3_DATAGRAM_ERROR', 'this request takes no datagrams'));
  }
}

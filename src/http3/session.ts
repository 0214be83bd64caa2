import { EventEmitter } from 'node:events';
import { Reader } from '../core/wire/reader.js';
import { Writer } from '../core/wire/writer.js';
import { varintLength } from '../core/wire/varint.js';
import type { Connection, QuicError, Stream } from '../index.js';
import { ControlReader } from './control-reader.js';
import { CriticalStream, criticalStreamClosed } from './critical-stream.js';
import { ConnectionError, ErrorCode, StreamError } from './errors.js';
import type { Exchange } from './exchange.js';
import { FrameParser } from './frame-parser.js';
import { encodeFrame, encodeSettings, greaseId, hasVarint, Setting, StreamType, type Settings } from './frames.js';
import { MAX_BLOCKED_STREAMS, MAX_FIELD_SECTION_BYTES, QPACK_TABLE_BYTES } from './limits.js';
import { QpackDecoder } from './qpack/decoder.js';
import { QpackEncoder } from './qpack/encoder.js';
import { readStreamType } from './stream-type.js';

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
export type DatagramOptions = Omit<NonNullable<Parameters<Connection['sendDatagram']>[1]>, 'flow'>;

export interface SessionEvents {
  settings: [settings: ReadonlyMap<number, number>];
  goaway: [];
  close: [error: QuicError | undefined];
}

/** The first byte of an eight-byte integer of 2^60, which no Quarter Stream ID reaches (RFC 9297, section 2.1). */
const OVERSIZED_QUARTER_ID_BYTE = 0xd0;

const RELEASES_PER_MAP = 128;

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
  protected exchanges = new Map<number, Exchange>();
  /** @internal */
  protected isDraining = false;
  private readonly control: CriticalStream;
  private readonly extensions: readonly Extension[];
  private readonly takesDatagrams: boolean;
  private readonly peerStreamTypes = new Set<number>();
  private isClosing = false;
  private releasedCount = 0;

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
    connection.on('stream', (stream) => this.onStream(stream));
    connection.on('datagram', (datagram) => this.onDatagram(datagram));
    connection.once('close', (error) => this.onClose(error));
  }

  /** Whether the session has stopped taking new requests. */
  get closed(): boolean {
    return this.isDraining || this.connection.closed;
  }

  /** Takes no new requests, and resolves when the open ones are over and the connection has closed. */
  async close(): Promise<void> {
    if (this.connection.closed) return;
    const closed = new Promise((resolve) => this.once('close', resolve));
    this.drain();
    await closed;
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
    if (!this.exchanges.delete(exchange.stream.id)) return;
    // V8 links each table that a Map outgrows to the next. Once one is in old space, every request that passes through
    // survives into old space too, which costs a tenth of the request rate. A new Map breaks the chain.
    if (++this.releasedCount > this.exchanges.size + RELEASES_PER_MAP) {
      this.exchanges = new Map(this.exchanges);
      this.releasedCount = 0;
    }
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

  private onStream(stream: Stream): void {
    const key = stream.unidirectional ? 'unidirectionalStreamType' : 'bidirectionalStreamType';
    if (!stream.unidirectional && this.extensions.every((extension) => extension[key] === undefined)) {
      this.onRequestStream(stream);
      return;
    }
    const onLost = (): void => this.decoder.cancelStream(stream.id);
    // STOP_SENDING can come before the first bytes. It is kept for whoever takes the stream.
    let stopCode: number | bigint | undefined;
    const onStop = (errorCode: number | bigint): void => void (stopCode = errorCode);
    if (!stream.unidirectional) stream.on('close', onLost).on('stopSending', onStop);
    readStreamType(stream, (type, encoded) => {
      stream.off('close', onLost).off('stopSending', onStop);
      if (stopCode !== undefined) process.nextTick(() => stream.emit('stopSending', stopCode));
      const extension = this.extensions.find((candidate) => candidate[key] === type);
      if (extension?.onStream) {
        extension.onStream(stream, this);
        return;
      }
      if (stream.unidirectional) {
        this.onUnidirectionalStream(stream, type);
      } else {
        stream.unshift(encoded);
        this.onRequestStream(stream);
      }
      stream.resume();
    });
  }

  /** RFC 9114, section 6.2. */
  private onUnidirectionalStream(stream: Stream, type: number): void {
    switch (type) {
      case StreamType.CONTROL: {
        const parser = new FrameParser(new ControlReader(this.isServer, this));
        this.readCriticalStream(stream, type, (chunk) => parser.push(chunk));
        return;
      }
      case StreamType.QPACK_ENCODER: {
        this.readCriticalStream(stream, type, (chunk) => this.decoder.onEncoderStreamData(chunk));
        return;
      }
      case StreamType.QPACK_DECODER: {
        this.readCriticalStream(stream, type, (chunk) => this.encoder.onDecoderStreamData(chunk));
        return;
      }
      case StreamType.PUSH: {
        this.fail(new ConnectionError(this.isServer ? 'H3_STREAM_CREATION_ERROR' : 'H3_ID_ERROR', 'push is off'));
        return;
      }
      default:
        stream.stopSending(ErrorCode.H3_STREAM_CREATION_ERROR);
    }
  }

  private readCriticalStream(stream: Stream, type: number, consume: (chunk: Buffer) => void): void {
    if (this.peerStreamTypes.has(type)) {
      this.fail(new ConnectionError('H3_STREAM_CREATION_ERROR', `there are two streams of type ${type}`));
      return;
    }
    this.peerStreamTypes.add(type);
    stream.on('close', () => this.fail(criticalStreamClosed()));
    stream.on('data', (chunk: Buffer) => {
      try {
        if (!this.fault) consume(chunk);
      } catch (error) {
        if (!(error instanceof ConnectionError)) throw error;
        this.fail(error);
      }
    });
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

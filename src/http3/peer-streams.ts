import type { Stream } from '../index.js';
import { ControlReader } from './control-reader.js';
import { criticalStreamClosed } from './critical-stream.js';
import { ConnectionError, ErrorCode } from './errors.js';
import { FrameParser } from './frame-parser.js';
import { StreamType } from './frames.js';
import type { Extension, Session } from './session.js';
import { readStreamType } from './stream-type.js';

/** Gives each stream that the peer opens to its reader: an extension, a request, the control stream or QPACK. */
export class PeerStreams {
  private readonly criticalTypes = new Set<number>();

  constructor(
    private readonly session: Session,
    private readonly extensions: readonly Extension[],
    private readonly onRequestStream: (stream: Stream) => void,
  ) {}

  accept(stream: Stream): void {
    const key = stream.unidirectional ? 'unidirectionalStreamType' : 'bidirectionalStreamType';
    if (!stream.unidirectional && this.extensions.every((extension) => extension[key] === undefined)) {
      this.onRequestStream(stream);
      return;
    }
    const onLost = (): void => this.session.decoder.cancelStream(stream.id);
    // STOP_SENDING can come before the first bytes. It is kept for whoever takes the stream.
    let stopCode: number | bigint | undefined;
    const onStop = (errorCode: number | bigint): void => void (stopCode = errorCode);
    if (!stream.unidirectional) stream.on('close', onLost).on('stopSending', onStop);
    readStreamType(stream, (type, encoded) => {
      stream.off('close', onLost).off('stopSending', onStop);
      if (stopCode !== undefined) process.nextTick(() => stream.emit('stopSending', stopCode));
      const extension = this.extensions.find((candidate) => candidate[key] === type);
      if (extension?.onStream) {
        extension.onStream(stream, this.session);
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
        const parser = new FrameParser(new ControlReader(this.session.isServer, this.session));
        this.readCriticalStream(stream, type, (chunk) => parser.push(chunk));
        return;
      }
      case StreamType.QPACK_ENCODER: {
        this.readCriticalStream(stream, type, (chunk) => this.session.decoder.onEncoderStreamData(chunk));
        return;
      }
      case StreamType.QPACK_DECODER: {
        this.readCriticalStream(stream, type, (chunk) => this.session.encoder.onDecoderStreamData(chunk));
        return;
      }
      case StreamType.PUSH: {
        this.session.fail(
          new ConnectionError(this.session.isServer ? 'H3_STREAM_CREATION_ERROR' : 'H3_ID_ERROR', 'push is off'),
        );
        return;
      }
      default:
        stream.stopSending(ErrorCode.H3_STREAM_CREATION_ERROR);
    }
  }

  private readCriticalStream(stream: Stream, type: number, consume: (chunk: Buffer) => void): void {
    if (this.criticalTypes.has(type)) {
      this.session.fail(new ConnectionError('H3_STREAM_CREATION_ERROR', `there are two streams of type ${type}`));
      return;
    }
    this.criticalTypes.add(type);
    stream.on('close', () => this.session.fail(criticalStreamClosed()));
    stream.on('data', (chunk: Buffer) => {
      try {
        if (!this.session.fault) consume(chunk);
      } catch (error) {
        if (!(error instanceof ConnectionError)) throw error;
        this.session.fail(error);
      }
    });
  }
}

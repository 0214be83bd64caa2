import { Reader } from '../core/wire/reader.js';
import type { Stream } from '../index.js';
import { encodeVarints, StreamSignal, type StreamKind } from './wire.js';

/** A QUIC stream that belongs to a session (sections 4.2 and 4.3). It keeps what the peer did while it waited for that. */
export class DataStream {
  readonly kind: StreamKind;
  resetCode: number | bigint | undefined;
  /** Only the end that opens a stream sends a header. */
  sentHeaderBytes = 0;
  receivedHeaderBytes = 0;

  constructor(readonly quic: Stream) {
    this.kind = quic.unidirectional ? 'unidirectional' : 'bidirectional';
    quic.on('reset', (code: number | bigint) => (this.resetCode = code));
    // With a listener, the other direction goes on. The code comes with `sendOutcome`.
    quic.on('stopSending', () => undefined);
  }

  writeHeader(sessionId: number): void {
    const header = encodeVarints(StreamSignal[this.kind], sessionId);
    this.sentHeaderBytes = header.length;
    this.quic.write(header);
  }

  /** Reads what follows the signal. A stream that ends sooner is dropped. */
  readHeader(onSessionId: (sessionId: number | bigint) => void): void {
    const { quic } = this;
    const encoded: number[] = [];
    const onEnd = (): void => void quic.destroy();
    const onReadable = (): void => {
      for (let byte; (byte = quic.read(1) as Buffer | null);) {
        if (encoded.push(byte[0]) < 1 << (encoded[0] >> 6)) continue;
        quic.off('readable', onReadable).off('end', onEnd);
        this.receivedHeaderBytes = quic.bytesRead;
        onSessionId(new Reader(Buffer.from(encoded)).exactVarint());
        return;
      }
    };
    quic.on('readable', onReadable).on('end', onEnd);
  }

  /** The header still arrives, so that the peer knows which session's stream it was (section 4.4). */
  reset(errorCode: number | bigint): void {
    this.quic.reset(errorCode, { reliableSize: this.sentHeaderBytes });
  }

  /** Ends both directions. */
  abort(errorCode: number): void {
    this.reset(errorCode);
    this.quic.stopSending(errorCode);
    this.quic.destroy();
  }
}

import { Writer } from '../core/wire/writer.js';
import type { Connection, Stream } from '../index.js';
import { ConnectionError } from './errors.js';
import { MAX_CRITICAL_BACKLOG_BYTES } from './limits.js';
import type { InstructionSink } from './qpack/primitives.js';

const EMPTY = Buffer.alloc(0);
const MIN_BATCH_BYTES = 128;

export function criticalStreamClosed(): ConnectionError {
  return new ConnectionError('H3_CLOSED_CRITICAL_STREAM', 'the peer closed a control or QPACK stream');
}

/** Our control stream or one of our QPACK streams. All that is written in one tick becomes one write. */
export class CriticalStream implements InstructionSink {
  private readonly batch = new Writer(EMPTY);
  private stream: Stream | undefined;
  private isScheduled = false;

  constructor(
    connection: Connection,
    type: number,
    private readonly fail: (error: ConnectionError) => void,
  ) {
    this.reserve(1).uint8(type);
    connection.openStream({ unidirectional: true, priority: { urgency: 0 } }).then(
      (stream) => {
        this.stream = stream.on('stopSending', () => this.fail(criticalStreamClosed()));
        this.flush();
      },
      // The connection has closed, which the session hears for itself.
      () => undefined,
    );
  }

  reserve(bytes: number): Writer {
    const { batch } = this;
    if (batch.remaining < bytes) {
      batch.end = 2 * batch.offset + Math.max(bytes, MIN_BATCH_BYTES);
      batch.buffer = Buffer.concat([batch.written()], batch.end);
    }
    if (!this.isScheduled) process.nextTick((): void => this.flush());
    this.isScheduled = true;
    return batch;
  }

  write(bytes: Buffer): void {
    this.reserve(bytes.length).bytes(bytes);
  }

  flush(): void {
    const { batch, stream } = this;
    this.isScheduled = false;
    if (batch.offset + (stream?.writableLength ?? 0) > MAX_CRITICAL_BACKLOG_BYTES) {
      this.fail(new ConnectionError('H3_EXCESSIVE_LOAD', 'the peer does not read a control or QPACK stream'));
    } else if (stream && batch.offset > 0) {
      stream.write(batch.written());
      batch.buffer = EMPTY;
      batch.offset = batch.end = 0;
    }
  }
}

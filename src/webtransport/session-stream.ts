import type { DataStream } from './data-stream.js';
import { ErrorCode } from './errors.js';
import type { Account } from './flow-control.js';
import { ReceiveHalf } from './receive-half.js';
import { SendHalf } from './send-half.js';

/** A stream in an open session, from when the application can hold it until both of its directions are over. */
export class SessionStream {
  private readonly halves: (ReceiveHalf | SendHalf)[] = [];
  private overCount = 0;

  constructor(
    private readonly stream: DataStream,
    private readonly data: Account,
    private readonly onOver: () => void,
  ) {}

  addReadable(): ReceiveHalf['readable'] {
    return this.add(new ReceiveHalf(this.stream, this.data.window, () => this.onHalfOver())).readable;
  }

  addWritable(): SendHalf['writable'] {
    return this.add(new SendHalf(this.stream, this.data.credit, () => this.onHalfOver())).writable;
  }

  /** Called once the directions have been added. */
  start(): void {
    for (const half of this.halves) half.start();
  }

  abort(error: Error, errorCode: number = ErrorCode.WT_SESSION_GONE): void {
    this.stream.abort(errorCode);
    for (const half of this.halves) half.fail(error);
  }

  private add<Half extends ReceiveHalf | SendHalf>(half: Half): Half {
    this.halves.push(half);
    return half;
  }

  private onHalfOver(): void {
    if (++this.overCount < this.halves.length) return;
    this.stream.quic.destroy();
    this.onOver();
  }
}

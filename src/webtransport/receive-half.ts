import type { ReadableByteStreamController } from 'node:stream/web';
import type { DataStream } from './data-stream.js';
import { fromWireCode, toWireCode } from './errors.js';
import type { Window } from './flow-control.js';

/** The incoming direction of a stream as a web stream, and its share of the session's window. */
export class ReceiveHalf {
  readonly readable: ReadableStream<Uint8Array>;
  private controller!: ReadableByteStreamController;
  private isAwaited = false;
  private isOver = false;
  /** Offsets in the QUIC stream: how far the window has been charged, and how far it has been given back. */
  private usedOffset: number;
  private releasedOffset: number;

  constructor(
    private readonly stream: DataStream,
    private readonly window: Window,
    private readonly onOver: () => void,
  ) {
    this.usedOffset = this.releasedOffset = stream.receivedHeaderBytes;
    this.readable = new ReadableStream({
      type: 'bytes',
      start: (controller) => void (this.controller = controller),
      pull: () => {
        this.isAwaited = true;
        this.poll();
      },
      cancel: (reason) => {
        stream.quic.stopSending(toWireCode(reason));
        this.finish();
      },
    });
  }

  start(): void {
    const { quic } = this.stream;
    for (const event of ['readable', 'end', 'reset']) quic.on(event, () => this.poll());
    // What is never read counts all the same, up to the final size (section 5.4).
    quic.peerFinalSize().then(
      (finalSize) => this.account(finalSize),
      () => undefined,
    );
    this.poll();
  }

  fail(error: Error): void {
    if (this.isOver) return;
    this.controller.error(error);
    this.finish();
  }

  private poll(): void {
    const { quic, resetCode } = this.stream;
    if (this.isOver) return;
    if (resetCode !== undefined) {
      this.fail(fromWireCode(resetCode, 'the peer aborted the stream'));
    } else if (quic.readableEnded) {
      this.close();
    } else {
      // Reading nothing lets Node fetch more, or find the end.
      const chunk = quic.read(this.isAwaited ? undefined : 0) as Buffer | null;
      if (chunk) {
        this.isAwaited = false;
        // A byte stream takes the chunk's memory away, and Node's buffers share theirs.
        this.controller.enqueue(new Uint8Array(chunk));
      }
      this.account(quic.bytesRead + quic.readableLength);
    }
  }

  private close(): void {
    try {
      this.controller.close();
      this.controller.byobRequest?.respond(0);
    } catch (error) {
      // The stream ended inside an element of the reader's typed array.
      this.controller.error(error);
    }
    this.finish();
  }

  private finish(): void {
    this.isOver = true;
    this.account(this.usedOffset);
    this.onOver();
  }

  private account(receivedOffset: number): void {
    const { usedOffset, releasedOffset } = this;
    this.usedOffset = Math.max(usedOffset, receivedOffset);
    this.releasedOffset = this.isOver ? this.usedOffset : this.stream.quic.bytesRead;
    const releasedBytes = this.releasedOffset - releasedOffset;
    if (this.usedOffset > usedOffset) this.window.use(this.usedOffset - usedOffset);
    this.window.release(releasedBytes);
  }
}

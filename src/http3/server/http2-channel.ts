import type { OutgoingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import type { Channel, ContentSink, WriteCallback } from '../channel.js';
import { cancelled, timedOut } from '../errors.js';
import { toHeaders, type Fields } from '../fields.js';

/** An HTTP/2 stream as a channel. Node's own HTTP/2 requests and responses do not survive Express. */
export class Http2Channel implements Channel {
  sink: ContentSink | undefined;
  private isReadOver = false;
  private isWriteOver = false;
  private isDiscarding = false;
  private isAborted = false;
  private head: OutgoingHttpHeaders | undefined;
  private trailers: Fields = [];

  constructor(
    private readonly stream: ServerHttp2Stream,
    bodyTimeoutMs: number,
  ) {
    stream.on('data', (chunk: Buffer) => {
      if (this.isDiscarding) this.onDiscardedData();
      else if (!this.isAborted) this.sink?.onData(chunk);
    });
    stream.on('trailers', (_headers, _flags, fields?: Fields) => this.sink?.onTrailers(fields ?? []));
    stream.on('end', () => {
      // A reset also ends the readable side.
      if (stream.aborted || stream.rstCode || this.isAborted) return;
      this.isReadOver = true;
      this.sink?.onEnd();
    });
    stream.on('drain', () => this.sink?.onDrain?.());
    stream.on('wantTrailers', () => stream.sendTrailers(toHeaders(this.trailers)));
    stream.on('aborted', () => this.abort(cancelled()));
    stream.on('error', (error) => this.abort(error));
    stream.on('close', () => this.abort(cancelled()));
    if (stream.endAfterHeaders || bodyTimeoutMs === Infinity) return;
    stream.setTimeout(bodyTimeoutMs);
    stream.on('timeout', () => {
      if (!this.isReadOver && !stream.isPaused()) this.abort(timedOut());
    });
  }

  pause(): void {
    this.stream.pause();
  }

  resume(): void {
    this.stream.resume();
  }

  discardContent(): void {
    this.isDiscarding = true;
    this.stream.resume();
  }

  sendInterim(fields: Fields): void {
    if (!this.stream.closed) this.stream.additionalHeaders(toHeaders(fields));
  }

  sendHead(fields: Fields): void {
    this.head = toHeaders(fields);
  }

  flush(): void {
    this.respond(true);
  }

  write(chunk: Uint8Array, callback?: WriteCallback): boolean {
    this.respond(true);
    return this.stream.write(chunk, callback);
  }

  end(chunk?: Uint8Array, trailers?: Fields, callback?: WriteCallback): void {
    this.trailers = trailers ?? [];
    const onFinish = (error?: Error | null): void => {
      this.isWriteOver = !error;
      callback?.(error);
    };
    this.respond(trailers !== undefined);
    // Node ends a response that cannot have content by itself.
    if (this.stream.writableEnded) process.nextTick(onFinish);
    else this.stream.end(chunk, onFinish);
  }

  abort(error: Error): void {
    if (this.isAborted || (this.isWriteOver && (this.isReadOver || this.isDiscarding))) return;
    this.isAborted = true;
    // `close` would first end the response as if it were whole.
    this.stream.destroy(error);
    this.sink?.onAbort(error);
  }

  private onDiscardedData(): void {
    this.sink?.onDiscard?.();
    // HTTP/2 cannot stop one direction alone.
    if (this.isWriteOver) this.stream.close();
  }

  private respond(waitForTrailers: boolean): void {
    const { head, stream } = this;
    this.head = undefined;
    if (head && !stream.closed && !stream.destroyed) stream.respond(head, { waitForTrailers });
  }
}

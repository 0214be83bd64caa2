import type { ControlFrames } from '../connection/control-frames.js';
import { TransportError, type WireCode } from '../errors.js';
import { MAX_STREAM_GAPS } from '../limits.js';
import type { StreamFrame } from '../wire/frames.js';
import { ReceiveBuffer } from './receive-buffer.js';
import type { ReceiveWindow } from './receive-window.js';

/** What the receiving parts of a connection's streams share. */
export interface Inbound {
  readonly window: ReceiveWindow;
  readonly control: ControlFrames;
  gaps: number;
  longestRttMs(): number;
  /** The stream has news for the application, or is finished. */
  onChange(streamId: number): void;
}

/** The receiving part of a stream (RFC 9000, section 3.2). */
export class StreamReceiver {
  /** Set by a reset: its code, and how many bytes the application is to get all the same. */
  resetCode: WireCode | undefined;
  reliableSize = Infinity;
  finalSize: number | undefined;
  onFinalSize: ((finalSize: number) => void) | undefined;
  private readonly buffer = new ReceiveBuffer();
  /** The application wants no more: it has read the end, heard of the reset, or asked the peer to stop. */
  private closed = false;

  constructor(
    readonly id: number,
    private readonly window: ReceiveWindow,
    private readonly inbound: Inbound,
  ) {}

  /** Whether every byte up to the end has arrived. */
  get complete(): boolean {
    return this.resetCode === undefined && this.buffer.contiguousOffset === this.finalSize;
  }

  get allRead(): boolean {
    return this.resetCode === undefined && this.buffer.readOffset === this.finalSize;
  }

  get readOffset(): number {
    return this.buffer.readOffset;
  }

  /** Whether the stream was reset, and no reliable byte is left to read. */
  get isCutOff(): boolean {
    return this.buffer.readOffset >= this.reliableSize;
  }

  get finished(): boolean {
    return this.closed && this.finalSize !== undefined;
  }

  onFrame({ offset, fin, bytes, start, end }: StreamFrame): void {
    this.account(offset + end - start, fin);
    if (this.closed || this.isCutOff) return;
    const gapsBefore = this.buffer.gaps;
    this.buffer.insert(offset, bytes, start, end);
    this.inbound.gaps += this.buffer.gaps - gapsBefore;
    if (this.inbound.gaps > MAX_STREAM_GAPS)
      throw new TransportError('PROTOCOL_VIOLATION', 'too many gaps in stream data');
  }

  onReset(errorCode: WireCode, finalSize: number, reliableSize: number): void {
    const complete = this.complete;
    this.account(finalSize, true);
    if (complete || this.closed) return;
    this.resetCode ??= errorCode;
    if (errorCode !== this.resetCode) {
      throw new TransportError('STREAM_STATE_ERROR', `the error code of stream ${this.id} changed`);
    }
    this.reliableSize = Math.min(this.reliableSize, reliableSize);
    if (this.isCutOff) this.discard();
  }

  /** Ends a batch of datagrams. */
  settle(nowMs: number): void {
    this.buffer.settle();
    if (this.closed || this.isCutOff) this.consume(this.window.receivedBytes, nowMs);
  }

  read(nowMs: number): Buffer | undefined {
    const chunk = this.buffer.read();
    if (!chunk) return undefined;
    if (this.isCutOff) this.discard();
    this.consume(this.isCutOff ? this.window.receivedBytes : this.buffer.readOffset, nowMs);
    return chunk;
  }

  /** The application is done with this side. A peer that still has data to send is asked to stop. */
  close(errorCode: WireCode, nowMs: number): void {
    if (this.closed) return;
    if (!this.complete && this.resetCode === undefined) {
      this.inbound.control.send({ type: 'stop_sending', streamId: this.id, errorCode });
    }
    this.closed = true;
    this.discard();
    this.settle(nowMs);
    this.inbound.onChange(this.id);
  }

  /** RFC 9000, sections 4.1 and 4.5. */
  private account(endOffset: number, final: boolean): void {
    const { window, finalSize } = this;
    const contradicts = finalSize !== undefined && (final ? endOffset !== finalSize : endOffset > finalSize);
    if (contradicts || (final && endOffset < window.receivedBytes)) {
      throw new TransportError('FINAL_SIZE_ERROR', `the final size of stream ${this.id} changed`);
    }
    if (endOffset > window.receivedBytes) {
      const total = this.inbound.window;
      total.receivedBytes += endOffset - window.receivedBytes;
      window.receivedBytes = endOffset;
      if (endOffset > window.limit || total.receivedBytes > total.limit) {
        throw new TransportError('FLOW_CONTROL_ERROR', `data on stream ${this.id} is beyond the limit`);
      }
    }
    if (!final) return;
    this.finalSize = endOffset;
    this.onFinalSize?.(endOffset);
  }

  private consume(offset: number, nowMs: number): void {
    const { window, inbound } = this;
    const total = inbound.window;
    const rttMs = inbound.longestRttMs();
    total.consumedBytes += offset - window.consumedBytes;
    window.consumedBytes = offset;
    if (this.finalSize === undefined && !this.closed && window.raise(rttMs, nowMs)) {
      inbound.control.send({ type: 'max_stream_data', streamId: this.id, limit: window.limit });
      // One stalled stream must leave the others room.
      total.growTo(1.5 * window.sizeBytes);
    }
    if (total.raise(rttMs, nowMs)) inbound.control.send({ type: 'max_data', limit: total.limit });
  }

  private discard(): void {
    this.inbound.gaps -= this.buffer.gaps;
    this.buffer.discard();
  }
}

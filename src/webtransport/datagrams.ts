import { toBytes, type BufferSource } from './bytes.js';
import { Inbox } from './inbox.js';
import { DEFAULT_UNREAD_DATAGRAMS } from './limits.js';

/** @internal */
export interface DatagramCarrier {
  nowMs(): number;
  maxBytes(): number;
  /** Waits for the session to open, and rejects once it has ended. */
  send(payload: Uint8Array, options: WebTransportDatagramOptions): Promise<void>;
}

export interface WebTransportDatagramOptions {
  /** Sends each datagram on every path. */
  redundant?: boolean;
}

interface Arrival {
  readonly payload: Buffer;
  readonly timeMs: number;
}

/** A session's datagrams. */
export class WebTransportDatagramDuplexStream {
  readonly readable: ReadableStream<Uint8Array>;
  readonly writable: WritableStream<BufferSource>;
  /** @internal */
  readonly stats = { droppedIncoming: 0, expiredIncoming: 0 };
  readonly #carrier: DatagramCarrier;
  readonly #inbox = new Inbox((arrival: Arrival) => this.#take(arrival));
  #incomingHighWaterMark = DEFAULT_UNREAD_DATAGRAMS;
  #incomingMaxAgeMs: number | null = null;

  /** @internal */
  constructor(carrier: DatagramCarrier) {
    this.#carrier = carrier;
    this.readable = this.#inbox.readable;
    this.writable = this.createWritable();
  }

  /** A larger datagram is dropped. It is 0 until the session is ready, and follows the paths' MTU. */
  get maxDatagramSize(): number {
    return this.#carrier.maxBytes();
  }

  /** How many datagrams wait for the reader before the oldest is dropped. */
  get incomingHighWaterMark(): number {
    return this.#incomingHighWaterMark;
  }

  set incomingHighWaterMark(count: number) {
    if (!(count >= 0)) throw new RangeError('incomingHighWaterMark must not be negative');
    this.#incomingHighWaterMark = Math.max(1, count);
  }

  /** For how many milliseconds they wait. */
  get incomingMaxAge(): number | null {
    return this.#incomingMaxAgeMs;
  }

  set incomingMaxAge(ageMs: number | null) {
    if (ageMs !== null && !(ageMs >= 0)) throw new RangeError('incomingMaxAge must not be negative');
    this.#incomingMaxAgeMs = ageMs === 0 ? null : ageMs;
  }

  createWritable(options: WebTransportDatagramOptions = {}): WritableStream<BufferSource> {
    return new WritableStream({ write: (chunk) => this.#carrier.send(toBytes(chunk), options) });
  }

  /** @internal */
  onDatagram(payload: Buffer): void {
    const { items } = this.#inbox;
    this.#inbox.push({ payload, timeMs: this.#carrier.nowMs() });
    for (; items.length > this.#incomingHighWaterMark; this.stats.droppedIncoming++) items.shift();
  }

  /** @internal */
  end(error: Error | undefined): void {
    this.#inbox.end(error);
  }

  #take({ payload, timeMs }: Arrival): Uint8Array | undefined {
    // Web code expects to own `chunk.buffer`, which Node's buffers share.
    if (this.#carrier.nowMs() - timeMs <= (this.#incomingMaxAgeMs ?? Infinity)) return new Uint8Array(payload);
    this.stats.expiredIncoming++;
    return undefined;
  }
}

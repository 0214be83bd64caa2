import { sameAddress, type SocketAddress } from '../core/address.js';
import type { FourTuple } from '../core/paths/route.js';
import type { DatagramListener, DatagramSocket } from './datagram-socket.js';
import type { Driver } from './driver.js';
import type { LocalEnd } from './local-ends.js';
import type { Platform } from './platform.js';

/** These lose one datagram and say nothing about the next. */
const PASSING_SEND_ERRORS = new Set(['EMSGSIZE', 'ENOBUFS', 'EAGAIN', 'ENOMEM']);

/**
 * A socket rests for a millisecond when several datagrams will gather meanwhile, unless they come in large batches
 * anyhow, which could fill its buffer, or a millisecond is a large share of the RTT, or the transfer has only begun.
 */
const REST_FROM_BYTES_PER_MS = 4000;
const REST_UP_TO_BYTES = 96_000;
const REST_FROM_RTT_MS = 10;

/** A socket that serves one path of one client connection. */
export class ClientSocket implements DatagramListener {
  driver: Driver | undefined;
  /** Hears of a send error that shows the link to be unusable for now. */
  onFailure: ((code: string) => void) | undefined;
  /** The last such error since anything arrived. */
  failure: string | undefined;
  socket!: DatagramSocket;
  private lastTuple: FourTuple | undefined;
  private batchBytes = 0;
  private totalBytes = 0;
  private lastBatchMs = -Infinity;

  private constructor(readonly end: LocalEnd) {}

  static async open(platform: Platform, end: LocalEnd): Promise<ClientSocket> {
    const self = new ClientSocket(end);
    const device = end.bindDevice ? end.interface : undefined;
    self.socket = await platform.openSocket({ address: end.address, port: 0, device }, self);
    return self;
  }

  tupleTo(remote: SocketAddress): FourTuple {
    const { socket, lastTuple } = this;
    if (lastTuple && sameAddress(lastTuple.remote, remote)) return lastTuple;
    return (this.lastTuple = { socket, local: socket.address, remote });
  }

  onDatagrams(
    bytes: Buffer,
    start: number,
    end: number,
    segmentBytes: number,
    _local: SocketAddress,
    remote: SocketAddress,
    ecn: number,
  ): void {
    const { driver } = this;
    this.batchBytes += end - start;
    driver?.core.handleDatagrams({ tuple: this.tupleTo(remote), bytes, start, end, segmentBytes, ecn }, driver.nowMs);
  }

  onBatchEnd(): void {
    this.failure = undefined;
    if (!this.driver) return;
    if (this.shouldRest(this.driver)) this.socket.rest?.();
    this.driver.onReceived();
  }

  onSendError(code: string): void {
    if (PASSING_SEND_ERRORS.has(code)) return;
    this.failure = code;
    this.onFailure?.(code);
  }

  /** Waking for each datagram of a fast flow costs more than handling it. This is a NIC's interrupt moderation. */
  private shouldRest({ core, nowMs }: Driver): boolean {
    const { batchBytes } = this;
    const bytesPerMs = batchBytes / (nowMs - this.lastBatchMs);
    this.totalBytes += batchBytes;
    this.batchBytes = 0;
    this.lastBatchMs = nowMs;
    if (bytesPerMs < REST_FROM_BYTES_PER_MS || batchBytes > REST_UP_TO_BYTES) return false;
    return core.paths.open.every((path) => path.minRttMs >= REST_FROM_RTT_MS) && this.totalBytes > REST_UP_TO_BYTES;
  }
}

import { sameAddress, type SocketAddress } from '../core/address.js';
import type { FourTuple } from '../core/paths/route.js';
import type { DatagramListener, DatagramSocket } from './datagram-socket.js';
import type { Driver } from './driver.js';
import type { LocalEnd } from './local-ends.js';
import type { Platform } from './platform.js';

/** These lose one datagram and say nothing about the next. */
const PASSING_SEND_ERRORS = new Set(['EMSGSIZE', 'ENOBUFS', 'EAGAIN', 'ENOMEM']);

/** A socket that serves one path of one client connection. */
export class ClientSocket implements DatagramListener {
  driver: Driver | undefined;
  /** Hears of a send error that shows the link to be unusable for now. */
  onFailure: ((code: string) => void) | undefined;
  /** The last such error since anything arrived. */
  failure: string | undefined;
  socket!: DatagramSocket;
  private lastTuple: FourTuple | undefined;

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
    driver?.core.handleDatagrams({ tuple: this.tupleTo(remote), bytes, start, end, segmentBytes, ecn }, driver.nowMs);
  }

  onBatchEnd(): void {
    this.failure = undefined;
    this.driver?.onReceived();
  }

  onSendError(code: string): void {
    if (PASSING_SEND_ERRORS.has(code)) return;
    this.failure = code;
    this.onFailure?.(code);
  }
}

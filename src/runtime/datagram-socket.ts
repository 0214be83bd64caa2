import type { SocketAddress } from '../core/address.js';

/** What a socket asks for in each direction, as in native/udp-bind.c. The system may give less. */
export const KERNEL_BUFFER_BYTES = 8 << 20;

export interface SocketOptions {
  /** An IP address. `::` takes IPv4 as well; `0.0.0.0` takes IPv4 only. */
  address: string;
  port: number;
  /** Makes datagrams leave by this interface whatever the routes say, where the implementation can. */
  device?: string;
  /** A socket that is bound already, by the process that started this worker. Only the accelerator takes one. */
  fd?: number;
}

export interface DatagramListener {
  /**
   * Datagrams from one sender lie end to end in `bytes`, from `start` to `end`, each `segmentBytes` long except
   * perhaps the last. The listener may overwrite them, and must not keep them. `local` is the address they were sent
   * to, or the bound address where that is unknown. `ecn` is the two ECN bits of the IP header, 0 if unknown.
   */
  onDatagrams(
    bytes: Buffer,
    start: number,
    end: number,
    segmentBytes: number,
    local: SocketAddress,
    remote: SocketAddress,
    ecn: number,
  ): void;
  /** Follows one or more `onDatagrams`, when no more are at hand: the moment to answer them all at once. */
  onBatchEnd(): void;
  /** A send failed with a system error such as `ENETUNREACH`. It may be called from inside `send`. */
  onSendError(code: string, local: SocketAddress, remote: SocketAddress): void;
}

export interface DatagramSocket {
  readonly address: SocketAddress;
  /** Whether the socket can set and read ECN marks. */
  readonly ecn: boolean;
  /** Whether a datagram that is too large is dropped instead of fragmented. */
  readonly dontFragment: boolean;
  /**
   * Sends the first `length` bytes as datagrams of `segmentBytes` each; the last may be shorter. There are at most 256
   * of them and 260,000 bytes. `bytes` is free for reuse on return. `local` chooses the source address on a socket
   * bound to a wildcard. It never throws, and a datagram that cannot be sent is dropped.
   */
  send(
    bytes: Buffer,
    length: number,
    segmentBytes: number,
    local: SocketAddress,
    remote: SocketAddress,
    ecn: number,
  ): void;
  /** Lets datagrams gather in the kernel for a timer tick, where the implementation can. */
  rest?(): void;
  /** An open socket keeps the process alive unless told otherwise. */
  setRef(keepAlive: boolean): void;
  /** Datagrams already given to `send` still leave. The listener hears no more. Safe inside a listener, and twice. */
  close(): void;
}

/** Rejects with an error whose `code` is the system's, such as `EADDRINUSE`. */
export type OpenSocket = (options: SocketOptions, listener: DatagramListener) => Promise<DatagramSocket>;

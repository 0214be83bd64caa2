import type { RemoteInfo, Socket, SocketOptions as DgramOptions } from 'node:dgram';
import { once } from 'node:events';
import { isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import { isIPv6, type SocketAddress } from '../core/address.js';
import { MAX_BURST_BYTES } from '../core/connection/packet-builder.js';
import { MAX_BATCH_PACKETS } from '../core/protection/cipher.js';
import { KERNEL_BUFFER_BYTES, type DatagramListener, type DatagramSocket, type OpenSocket } from './datagram-socket.js';

const IPV4_MAPPED_PREFIX = '::ffff:';
const SLAB_BYTES = 65_536;
/** What libuv may hold while the kernel's buffer is full. Beyond it, loss tells the sender to slow down. */
const MAX_QUEUED_BYTES = 256 << 10;
const LINGER_STEP_MS = 10;
const MAX_LINGER_MS = 1000;

const receiveSlab = Buffer.allocUnsafeSlow(SLAB_BYTES);
/** libuv keeps a pointer to a datagram that has to wait, so bursts are sent from a copy that we can leave to it. */
let sendSlab = new Uint8Array(MAX_BURST_BYTES);
let sendSlabLentBytes = 0;

/** On Windows, libuv reads a zone only as an interface's index, and takes a name for none. */
export function withNumericZone(address: string, system = process.platform, list = networkInterfaces): string {
  const [ip, zone] = address.split('%') as [string, string?];
  if (zone === undefined || /^\d+$/.test(zone) || system !== 'win32') return address;
  const index = list()[zone]?.find(({ scopeid }) => scopeid)?.scopeid;
  return index === undefined ? address : `${ip}%${index}`;
}

/** Every address is numeric. Node's own lookup would still put each send off to the next tick. */
const lookup: DgramOptions['lookup'] = (address, _options, callback) =>
  callback(null, address, isIPv6(address) ? 6 : 4);

class PortableSocket implements DatagramSocket {
  readonly address: SocketAddress;
  readonly ecn = false;
  readonly dontFragment = false;
  private readonly dualStack: boolean;
  private closed = false;
  private arrivals: { bytes: Buffer; remote: SocketAddress }[] = [];
  /** The latest sender, and its address as Node spells it. */
  private sender: SocketAddress = { address: '', port: 0 };
  private senderText = '';

  constructor(
    private readonly socket: Socket,
    private readonly listener: DatagramListener,
  ) {
    const { address, port } = socket.address();
    this.address = { address, port };
    this.dualStack = address === '::';
    socket.on('message', (bytes, from) => this.collect(bytes, from));
    // A failed read concerns one datagram, which counts as lost.
    socket.on('error', () => undefined);
  }

  send(bytes: Buffer, length: number, segmentBytes: number, local: SocketAddress, remote: SocketAddress): void {
    if (this.closed || this.socket.getSendQueueSize() > MAX_QUEUED_BYTES) return;
    if (remote.port === 0 || !(segmentBytes > 0) || length > Math.min(bytes.length, MAX_BURST_BYTES)) {
      this.listener.onSendError('EINVAL', local, remote);
      return;
    }
    if (sendSlabLentBytes + length > MAX_BURST_BYTES) {
      sendSlab = new Uint8Array(MAX_BURST_BYTES);
      sendSlabLentBytes = 0;
    }
    sendSlab.set(bytes.subarray(0, length), sendSlabLentBytes);

    const host = this.dualStack && !isIPv6(remote.address) ? IPV4_MAPPED_PREFIX + remote.address : remote.address;
    // Node reports errors only to a callback, at the price of a tick. The first datagram speaks for its burst.
    const report = (error: NodeJS.ErrnoException | null): void => {
      if (error && !this.closed) this.listener.onSendError(error.code ?? 'EIO', local, remote);
    };
    for (let at = 0; at < length; at += segmentBytes) {
      const datagram = new Uint8Array(sendSlab.buffer, sendSlabLentBytes + at, Math.min(segmentBytes, length - at));
      this.socket.send(datagram, remote.port, host, at === 0 ? report : undefined);
    }
    if (this.socket.getSendQueueCount() > 0) sendSlabLentBytes += length;
  }

  setRef(keepAlive: boolean): void {
    if (this.closed) return;
    if (keepAlive) this.socket.ref();
    else this.socket.unref();
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.closeOnceDrained(MAX_LINGER_MS);
  }

  private closeOnceDrained(remainingMs: number): void {
    if (remainingMs <= 0 || this.socket.getSendQueueCount() === 0) this.socket.close();
    else setTimeout(() => this.closeOnceDrained(remainingMs - LINGER_STEP_MS), LINGER_STEP_MS);
  }

  /** libuv reads a few dozen datagrams a turn at most, which bounds what is held. */
  private collect(bytes: Buffer, { address, port }: RemoteInfo): void {
    if (bytes.length === 0) return;
    if (port !== this.sender.port || address !== this.senderText) {
      const mapped = address.startsWith(IPV4_MAPPED_PREFIX) && address.includes('.');
      this.sender = { address: mapped ? address.slice(IPV4_MAPPED_PREFIX.length) : address, port };
      this.senderText = address;
    }
    if (this.arrivals.push({ bytes, remote: this.sender }) === 1) setImmediate(() => this.deliver());
  }

  /** Joins runs of like datagrams as GRO would: a copy costs far less than handling each packet by itself. */
  private deliver(): void {
    const { arrivals } = this;
    this.arrivals = [];
    for (let next = 0; next < arrivals.length && !this.closed;) {
      const { remote } = arrivals[next];
      const segmentBytes = arrivals[next].bytes.length;
      const limit = Math.min(arrivals.length, next + MAX_BATCH_PACKETS);
      let end = 0;
      while (next < limit && arrivals[next].remote === remote && end % segmentBytes === 0) {
        const { bytes } = arrivals[next];
        if (bytes.length > segmentBytes || end + bytes.length > SLAB_BYTES) break;
        receiveSlab.set(bytes, end);
        end += bytes.length;
        next++;
      }
      this.listener.onDatagrams(receiveSlab, 0, end, segmentBytes, this.address, remote, 0);
    }
    if (!this.closed) this.listener.onBatchEnd();
  }
}

/** Linux trims a request to its limit; macOS and the BSDs refuse it, so ask again for less. */
function growBuffer(resize: (bytes: number) => void): void {
  for (let bytes = KERNEL_BUFFER_BYTES; bytes > SLAB_BYTES; bytes /= 2) {
    try {
      resize(bytes);
      return;
    } catch {
      continue;
    }
  }
}

export function growBuffers(socket: Socket): void {
  growBuffer((bytes) => socket.setRecvBufferSize(bytes));
  growBuffer((bytes) => socket.setSendBufferSize(bytes));
}

/** UDP on `node:dgram`, which cannot choose a device or a source address, forbid fragments, or use ECN. */
export const openPortableSocket: OpenSocket = async ({ address, port }, listener) => {
  // Node's own check refuses zones such as br_lan and "Ethernet 2".
  if (isIP(address.replace(/(:.*)%.+/, '$1')) === 0 || port !== (port & 0xffff)) {
    throw Object.assign(new Error(`bind EINVAL ${address}:${port}`), { code: 'EINVAL' });
  }
  const socket = process
    .getBuiltinModule('node:dgram')
    .createSocket({ type: isIPv6(address) ? 'udp6' : 'udp4', lookup });
  try {
    const listening = once(socket, 'listening');
    socket.bind({ address: withNumericZone(address), port, exclusive: true });
    await listening;
  } catch (error) {
    socket.close();
    throw error;
  }
  growBuffers(socket);
  return new PortableSocket(socket, listener);
};

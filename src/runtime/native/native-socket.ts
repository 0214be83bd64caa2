import { getSystemErrorName } from 'node:util';
import { formatAddress, type SocketAddress } from '../../core/address.js';
import { MAX_BATCH_PACKETS } from '../../core/protection/cipher.js';
import type { DatagramListener, DatagramSocket, OpenSocket, SocketOptions } from '../datagram-socket.js';
import type { SocketHandle, UdpAddon } from './addon.js';
import { ADDRESS_WORDS, AddressCache } from './address-cache.js';

// The slots, and the words of `struct record`, as in native/udp.h.
const SLOTS = 8;
const SLOT_BYTES = 65_536;
const LENGTH_WORD = 0;
const SEGMENT_WORD = 1;
const ECN_WORD = 2;
const LOCAL_WORD = 3;
const REMOTE_WORD = LOCAL_WORD + ADDRESS_WORDS;
const RECORD_WORDS = REMOTE_WORD + ADDRESS_WORDS;

/** After this many, acknowledgments go out and the rest of the event loop has its turn. */
const DATAGRAMS_PER_TURN = 256;
/** How Linux refuses GSO: no checksum offload, IPsec on the route, or a segment size that it dislikes. */
const OFFLOAD_ERRORS = new Set(['EIO', 'EINVAL', 'EMSGSIZE', 'ENOTSUP', 'ENOPROTOOPT']);
/** Forgetting a route costs only one more refused call. */
const MAX_UNSEGMENTED_ROUTES = 1024;

/** What the sockets of a thread share. They are read one at a time, and listeners keep no bytes. */
class ReceiveArea {
  readonly slab = Buffer.allocUnsafeSlow(SLOTS * SLOT_BYTES);
  readonly records = new Uint32Array(SLOTS * RECORD_WORDS);
  readonly bound = new Uint32Array(ADDRESS_WORDS);
  readonly locals: AddressCache;
  readonly remotes: AddressCache;

  constructor(udp: UdpAddon) {
    this.locals = new AddressCache(udp);
    this.remotes = new AddressCache(udp);
  }
}

function routeKey(local: SocketAddress, remote: SocketAddress): string {
  return `${local.address} ${remote.address}`;
}

export function bindError(errno: number, options: SocketOptions): Error {
  const code = getSystemErrorName(errno);
  const where = formatAddress(options) + (options.device ? ` on ${options.device}` : '');
  return Object.assign(new Error(`bind ${code} ${where}`), { code, errno, syscall: 'bind' });
}

class NativeSocket implements DatagramSocket {
  readonly address: SocketAddress;
  readonly ecn = true;
  readonly dontFragment = true;
  private readonly handle: SocketHandle;
  private closed = false;
  private restTimer: NodeJS.Timeout | undefined;
  private unsegmentedRoutes: Set<string> | undefined;

  constructor(
    private readonly udp: UdpAddon,
    private readonly area: ReceiveArea,
    options: SocketOptions,
    private readonly listener: DatagramListener,
  ) {
    const { address, port, device = '', fd } = options;
    const onReadable = (): void => this.read();
    const handle = fd === undefined ? udp.open(address, port, device, onReadable) : udp.adopt(fd, onReadable);
    if (typeof handle === 'number') throw bindError(handle, options);
    this.handle = handle;
    udp.boundAddress(handle, area.bound);
    this.address = area.locals.get(area.bound, 0);
  }

  send(
    bytes: Buffer,
    length: number,
    segmentBytes: number,
    local: SocketAddress,
    remote: SocketAddress,
    ecn: number,
  ): void {
    if (this.closed) return;
    const { udp, handle } = this;
    const offload = length > segmentBytes && !this.unsegmentedRoutes?.has(routeKey(local, remote));
    let status = udp.send(
      handle,
      bytes,
      length,
      segmentBytes,
      local.address,
      remote.address,
      remote.port,
      ecn,
      offload,
    );
    if (status !== 0 && offload && OFFLOAD_ERRORS.has(getSystemErrorName(status))) {
      status = udp.send(handle, bytes, length, segmentBytes, local.address, remote.address, remote.port, ecn, false);
      // Only success shows that the offload was at fault, and not the route or the size.
      if (status === 0) this.stopOffloading(routeKey(local, remote));
    }
    if (status === 0) return;
    // A full send buffer is a full queue at the first hop, and drops like one. Waiting for room would hold up
    // every other destination behind the slow one.
    const code = getSystemErrorName(status);
    if (code !== 'EAGAIN') this.listener.onSendError(code, local, remote);
  }

  rest(): void {
    this.udp.setReading(this.handle, false);
    // This timer keeps the process alive in the socket's place.
    if (this.restTimer) this.restTimer.refresh();
    else this.restTimer = setTimeout(() => this.udp.setReading(this.handle, true), 1);
  }

  setRef(keepAlive: boolean): void {
    this.udp.setRef(this.handle, keepAlive);
  }

  close(): void {
    this.closed = true;
    this.udp.close(this.handle);
  }

  private stopOffloading(route: string): void {
    this.unsegmentedRoutes ??= new Set();
    if (this.unsegmentedRoutes.size === MAX_UNSEGMENTED_ROUTES) this.unsegmentedRoutes.clear();
    this.unsegmentedRoutes.add(route);
  }

  /** The poll is level-triggered: what is left unread brings us back on the next turn. */
  private read(): void {
    let unanswered = 0;
    let filled = SLOTS;
    for (let budget = DATAGRAMS_PER_TURN; budget > 0 && filled === SLOTS;) {
      filled = this.udp.receive(this.handle, this.area.slab, this.area.records);
      for (let slot = 0; slot < filled; slot++) {
        const datagrams = this.deliver(slot);
        budget -= Math.max(datagrams, 1);
        unanswered += datagrams;
        if (unanswered >= DATAGRAMS_PER_TURN) {
          unanswered = 0;
          this.endBatch();
        }
      }
    }
    if (unanswered > 0) this.endBatch();
  }

  /** Hands over a slot, in pieces no larger than a cipher's batch. Returns the number of datagrams in it. */
  private deliver(slot: number): number {
    const { slab, records, locals, remotes } = this.area;
    const at = slot * RECORD_WORDS;
    const length = records[at + LENGTH_WORD];
    if (length === 0) return 0;
    const segmentBytes = records[at + SEGMENT_WORD];
    const ecn = records[at + ECN_WORD];
    const local = locals.get(records, at + LOCAL_WORD);
    const remote = remotes.get(records, at + REMOTE_WORD);
    const end = slot * SLOT_BYTES + length;
    const pieceBytes = MAX_BATCH_PACKETS * segmentBytes;
    for (let start = slot * SLOT_BYTES; start < end && !this.closed; start += pieceBytes) {
      this.listener.onDatagrams(slab, start, Math.min(start + pieceBytes, end), segmentBytes, local, remote, ecn);
    }
    return Math.ceil(length / segmentBytes);
  }

  private endBatch(): void {
    if (!this.closed) this.listener.onBatchEnd();
  }
}

export function nativeSocketOpener(udp: UdpAddon): OpenSocket {
  const area = new ReceiveArea(udp);
  return (options, listener) => new Promise((resolve) => resolve(new NativeSocket(udp, area, options, listener)));
}

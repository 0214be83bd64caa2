import { isWorthAdvertising } from '../address-scope.js';
import { sameAddress, type SocketAddress } from '../address.js';
import type { ConnectionContext } from '../connection/context.js';
import { TokenBucket } from '../token-bucket.js';
import { ADVERTISED_PROBES_PER_SECOND, MAX_PEER_ADDRESSES, SERVER_ADDRESS_CREDIT_BYTES } from '../limits.js';
import type { FrameOf } from '../wire/frames.js';
import type { Credit } from './route.js';

/** Below it are the ports of other services, which a probe could be mistaken for (RFC 9000, section 21.5.6). */
const FIRST_USER_PORT = 1024;
const HTTPS_PORT = 443;

export interface PeerAddress extends Credit {
  readonly id: number;
  readonly address: SocketAddress;
  /** Whether it has had its share of the budget for probes. */
  tried: boolean;
}

/** The addresses that the peer says it has. None is used before it is validated (deconinck-07, section 8.2). */
export class PeerAddresses {
  /** Those that we would try, in the order in which they came. ID 0 starts as the address of the handshake. */
  usable: readonly PeerAddress[];
  /** The latest that were usable and have been removed. */
  withdrawn: readonly SocketAddress[] = [];
  /** The sequence number of the latest event for each Address ID that is known, of which there can be 256. */
  private readonly sequences = new Map<number, number>([[0, -1]]);
  private probes: TokenBucket | undefined;

  constructor(
    private readonly context: ConnectionContext,
    private readonly handshakeAddress: SocketAddress,
  ) {
    this.usable = [{ id: 0, address: handshakeAddress, tried: true, leftBytes: Infinity }];
  }

  onAdd(frame: FrameOf<'add_address'>): void {
    const { addressId: id, sequence } = frame;
    if (sequence <= (this.sequences.get(id) ?? -1)) return;
    this.sequences.set(id, sequence);
    const address = { address: frame.address, port: frame.port ?? this.handshakeAddress.port };
    const others = this.usable.filter((each) => each.id !== id);
    const isTaken = others.length < MAX_PEER_ADDRESSES && this.isAcceptable(address);
    this.usable = isTaken ? [...others, { id, address, tried: false, leftBytes: SERVER_ADDRESS_CREDIT_BYTES }] : others;
    this.withdrawn = this.withdrawn.filter((each) => !sameAddress(each, address));
    this.announceChange();
  }

  /** Returns undefined for a frame that is stale or names an unknown ID, and so is ignored (deconinck-07, section 6.5). */
  onRemove({
    addressId: id,
    sequence,
  }: FrameOf<'remove_address'>): { id: number; address?: SocketAddress } | undefined {
    if (sequence <= (this.sequences.get(id) ?? Infinity)) return undefined;
    this.sequences.set(id, sequence);
    const removed = this.usable.find((each) => each.id === id);
    this.usable = this.usable.filter((each) => each !== removed);
    this.announceChange();
    // An address that has come back under a new ID can overtake the removal of the old.
    if (!removed || this.find(removed.address)) return { id };
    this.withdrawn = [...this.withdrawn, removed.address].slice(-MAX_PEER_ADDRESSES);
    return removed;
  }

  /** Undefined for an address that has been validated, or that the peer has not told us. */
  creditFor(address: SocketAddress): Credit | undefined {
    const entry = this.find(address);
    return entry && entry.leftBytes < Infinity ? entry : undefined;
  }

  /** The peer has used this ID for an address that it does not advertise. */
  noteId(id: number): void {
    if (!this.sequences.has(id)) this.sequences.set(id, -1);
  }

  /** Whether one more advertised address may be tried now. */
  mayProbe(nowMs: number): boolean {
    this.probes ??= new TokenBucket(MAX_PEER_ADDRESSES, ADVERTISED_PROBES_PER_SECOND);
    return this.probes.take(nowMs);
  }

  private find(address: SocketAddress): PeerAddress | undefined {
    return this.usable.find((each) => sameAddress(each.address, address));
  }

  private isAcceptable({ address, port }: SocketAddress): boolean {
    const { handshakeAddress } = this;
    const { acceptAddress } = this.context.config;
    if (port === 0) return false;
    if (acceptAddress) return acceptAddress({ address, port });
    const isUsualPort = port >= FIRST_USER_PORT || port === HTTPS_PORT || port === handshakeAddress.port;
    return isUsualPort && isWorthAdvertising(address, handshakeAddress.address);
  }

  private announceChange(): void {
    const { events } = this.context;
    if (events.at(-1)?.type !== 'addresses') events.push({ type: 'addresses' });
  }
}

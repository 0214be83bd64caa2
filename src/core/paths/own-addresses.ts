import { isWorthAdvertising } from '../address-scope.js';
import { sameAddress, type SocketAddress } from '../address.js';
import type { Side } from '../connection/context.js';
import type { ControlFrames } from '../connection/control-frames.js';
import type { FourTuple } from './route.js';

const HIGHEST_ADDRESS_ID = 255;
/** Nothing portable tells a WLAN or a cellular interface from another (deconinck-07, section 6.4). */
const FIXED_INTERFACE = 0;

/** Tells the peer which addresses we have, with ADD_ADDRESS and REMOVE_ADDRESS. ID 0 is that of the handshake. */
export class OwnAddresses {
  private advertised: readonly SocketAddress[] = [];
  private lost: readonly SocketAddress[] = [];
  private entries: { id: number; address: SocketAddress }[];
  /** By Address ID. */
  private readonly nextSequences: number[] = [];
  private lastId = 0;

  constructor(
    private readonly control: ControlFrames,
    private readonly handshake: FourTuple,
    private readonly side: Side,
  ) {
    this.entries = [{ id: 0, address: handshake.local }];
  }

  /** Server: the addresses to advertise, and those that the machine no longer has. */
  list(advertised: readonly SocketAddress[], lost: readonly SocketAddress[]): void {
    this.lost = lost;
    this.advertised = advertised;
  }

  isLost(address: SocketAddress): boolean {
    return includes(this.lost, address);
  }

  idOf(address: SocketAddress): number | undefined {
    return this.entries.find((entry) => sameAddress(entry.address, address))?.id;
  }

  /** Sends what has changed. An address in use gets an ID even if it is none of the peer's business. */
  update(inUse: readonly SocketAddress[]): void {
    const { control, advertised } = this;
    // A client has an address only for as long as it uses it.
    const first = this.side === 'server' ? [this.handshake.local] : [];
    const wanted = [...first, ...advertised, ...inUse].filter((address) => !this.isLost(address));
    for (const { id, address } of this.entries) {
      if (!includes(wanted, address)) control.send({ type: 'remove_address', ...this.nextEvent(id) });
    }
    this.entries = this.entries.filter(({ address }) => includes(wanted, address));
    for (const address of wanted) {
      if (this.idOf(address) !== undefined || this.entries.length >= HIGHEST_ADDRESS_ID) continue;
      const id = this.takeId();
      this.entries.push({ id, address });
      if (!includes(advertised, address) && !isWorthAdvertising(address.address, this.handshake.remote.address))
        continue;
      control.send({ type: 'add_address', ...this.nextEvent(id), interfaceType: FIXED_INTERFACE, ...address });
    }
  }

  /** IDs go round, so that frames about an old address are long gone when its ID is used again. */
  private takeId(): number {
    do this.lastId = (this.lastId % HIGHEST_ADDRESS_ID) + 1;
    while (this.entries.some(({ id }) => id === this.lastId));
    return this.lastId;
  }

  private nextEvent(addressId: number): { addressId: number; sequence: number } {
    const sequence = this.nextSequences.at(addressId) ?? 0;
    this.nextSequences[addressId] = sequence + 1;
    return { addressId, sequence };
  }
}

function includes(addresses: readonly SocketAddress[], address: SocketAddress): boolean {
  return addresses.some((each) => sameAddress(each, address));
}

import type { SocketAddress } from '../../core/address.js';
import type { UdpAddon } from './addon.js';

/** `struct address` of native/address.h: four words of IP address, the scope, the port. */
export const ADDRESS_WORDS = 6;
const PORT_WORD = 5;
const SLOT_BITS = 12;
const GOLDEN_RATIO_32 = 0x9e3779b1;

/**
 * Turns the addon's binary addresses into objects, without allocating for one seen lately. Each address has one slot
 * and evicts what was there, so forged senders cannot make the cache grow or its lookups slow.
 */
export class AddressCache {
  private readonly keys = new Uint32Array(ADDRESS_WORDS << SLOT_BITS);
  private readonly addresses = new Array<SocketAddress | undefined>(1 << SLOT_BITS);

  constructor(private readonly udp: UdpAddon) {}

  get(words: Uint32Array, at: number): SocketAddress {
    let hash = 0;
    for (let i = 0; i < ADDRESS_WORDS; i++) hash = Math.imul(hash ^ (hash >>> 15) ^ words[at + i], GOLDEN_RATIO_32);
    const slot = hash >>> (32 - SLOT_BITS);

    let difference = 0;
    for (let i = 0; i < ADDRESS_WORDS; i++) {
      difference |= this.keys[ADDRESS_WORDS * slot + i] ^ words[at + i];
      this.keys[ADDRESS_WORDS * slot + i] = words[at + i];
    }
    const cached = this.addresses[slot];
    if (cached && difference === 0) return cached;
    return (this.addresses[slot] = { address: this.udp.formatAddress(at, words), port: words[at + PORT_WORD] });
  }
}

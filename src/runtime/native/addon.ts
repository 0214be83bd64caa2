import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** Rises, here and in native/addon.c, whenever a signature or a layout below changes. */
const INTERFACE_VERSION = 3;

const ADDON_PATH = fileURLToPath(
  new URL(`../../../build/mpquic-${process.platform}-${process.arch}.node`, import.meta.url),
);

/** The bits of `abilities`. */
export const CAN_GSO = 1;
export const CAN_GRO = 2;

declare const socketBrand: unique symbol;

export interface SocketHandle {
  readonly [socketBrand]: never;
}

/** The layouts of `records` and of an address in it are those of native/udp.h and native/address.h. */
export interface UdpAddon {
  /** Returns the socket, or a negated `errno`. An empty `device` means any. */
  open(address: string, port: number, device: string, onReadable: () => void): SocketHandle | number;
  /**
   * Binds one of several sockets to a port. `program`, in classic BPF, gives each datagram the index of its socket, in
   * the order of binding. Returns a file descriptor, or a negated `errno`.
   */
  bindShared(address: string, port: number, program: Uint8Array): number;
  /** As `open`, for a descriptor from `bindShared`, perhaps of another process. */
  adopt(fd: number, onReadable: () => void): SocketHandle | number;
  /** Which offloads the kernel gives the socket. */
  abilities(socket: SocketHandle): number;
  /** Writes the bound address to the start of `words`. */
  boundAddress(socket: SocketHandle, words: Uint32Array): void;
  /** Writes the address that the routing table would send from to the start of `words`. Returns 0, or a negated `errno`. */
  sourceAddress(remoteAddress: string, remotePort: number, words: Uint32Array): number;
  /** The text of the address that starts at `words[at]`. */
  formatAddress(at: number, words: Uint32Array): string;
  /** Fills slots of `slab`, and a record for each. Returns how many. */
  receive(socket: SocketHandle, slab: Uint8Array, records: Uint32Array): number;
  /** Returns 0, or a negated `errno`. */
  send(
    socket: SocketHandle,
    bytes: Uint8Array,
    length: number,
    segmentBytes: number,
    localAddress: string,
    remoteAddress: string,
    remotePort: number,
    ecn: number,
    offload: boolean,
  ): number;
  setRef(socket: SocketHandle, keepAlive: boolean): void;
  setReading(socket: SocketHandle, reading: boolean): void;
  close(socket: SocketHandle): void;
}

/** What native/ exports. An argument of the wrong type or size gets a `TypeError` or a `RangeError`. */
export interface Addon {
  readonly interfaceVersion: number;
  seal(
    aead: number,
    keyAndIv: Uint8Array,
    bytes: Uint8Array,
    offsets: Uint32Array,
    from: number,
    to: number,
    packetNumbers: Float64Array,
    nonceSpace: number,
  ): void;
  open(...args: [...Parameters<Addon['seal']>, authentic: Uint8Array]): void;
  protect(aead: number, key: Uint8Array, bytes: Uint8Array, offsets: Uint32Array, from: number, to: number): void;
  unprotect(...args: Parameters<Addon['protect']>): void;
  /** `area` holds the key and then the data, and the digest takes their place. Returns its length. */
  readonly hmac?: (hash: number, area: Uint8Array, keyBytes: number, dataBytes: number) => number;
  /** Linux only. */
  readonly udp?: UdpAddon;
}

/** Builds the addon where this copy of the package lies, however it was installed. */
export const INSTALL_SCRIPT = fileURLToPath(new URL('../../../scripts/install.js', import.meta.url));

export type AddonLoad = { addon: Addon; failure?: undefined } | { addon?: undefined; failure: string };

/** Never throws: whatever is wrong with the accelerator, the portable code takes over. */
export function loadAddon(path = ADDON_PATH): AddonLoad {
  if (process.env.MPQUIC_NATIVE === '0') return { failure: 'it is turned off by MPQUIC_NATIVE=0' };
  const module: { exports: Partial<Addon> } = { exports: {} };
  try {
    if (!existsSync(path)) return { failure: `${path} has not been built` };
    process.dlopen(module, path);
  } catch (error) {
    return { failure: `it does not load (${(error as Error).message})` };
  }
  if (module.exports.interfaceVersion !== INTERFACE_VERSION) {
    return { failure: `${path} was built for another version` };
  }
  return { addon: module.exports as Addon };
}

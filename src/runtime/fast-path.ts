import type { CipherProvider } from '../core/protection/cipher.js';
import { portableCipher } from '../core/protection/portable-cipher.js';
import { useHmac } from '../core/tls/hmac.js';
import type { OpenSocket } from './datagram-socket.js';
import { loadAddon, type UdpAddon } from './native/addon.js';
import { nativeCipher } from './native/native-cipher.js';
import { nativeHmac } from './native/native-hmac.js';
import { nativeSocketOpener } from './native/native-socket.js';
import { openPortableSocket } from './portable-socket.js';
import { nativeSourceAddress, portableSourceAddress } from './source-address.js';

const { addon, failure } = loadAddon();

/** Whether the accelerator is in use. */
export const native: boolean = addon !== undefined;

/** Why it is not, in a line for people. */
export const nativeFailure: string | undefined = failure;

export const cipherProvider: CipherProvider = addon ? nativeCipher(addon) : portableCipher;

if (addon?.hmac) useHmac(nativeHmac(addon.hmac));

/** Its sockets, which are for Linux only. */
export const nativeUdp: UdpAddon | undefined = addon?.udp;

export const openSocket: OpenSocket = nativeUdp ? nativeSocketOpener(nativeUdp) : openPortableSocket;

export const sourceAddress = nativeUdp ? nativeSourceAddress(nativeUdp) : portableSourceAddress;

/** `node:dgram` neither learns a datagram's destination address nor chooses its source. */
export const wildcardSockets: boolean = nativeUdp !== undefined;

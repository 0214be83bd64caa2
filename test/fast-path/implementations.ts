import { portableCipher } from '../../src/core/protection/portable-cipher.js';
import { loadAddon } from '../../src/runtime/native/addon.js';
import { nativeCipher } from '../../src/runtime/native/native-cipher.js';
import { nativeSocketOpener } from '../../src/runtime/native/native-socket.js';
import { openPortableSocket } from '../../src/runtime/portable-socket.js';

export const { addon } = loadAddon();

export const ciphers = [
  { name: 'portable', provider: portableCipher },
  ...(addon ? [{ name: 'native', provider: nativeCipher(addon) }] : []),
];

export const sockets = [
  { name: 'portable', open: openPortableSocket },
  ...(addon?.udp ? [{ name: 'native', open: nativeSocketOpener(addon.udp) }] : []),
];

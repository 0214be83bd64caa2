import { generateKeyPairSync, sign, verify } from 'node:crypto';
import { PassThrough } from 'node:stream';
import { lazy } from '../core/lazy.js';
import type { ClientContext } from '../core/tls/client-context.js';
import { X25519 } from '../core/tls/key-exchange.js';

/** Node and OpenSSL take milliseconds over their first key exchange, signature and stream. */
const rehearse = lazy((): void => {
  const message = Buffer.alloc(32);
  X25519.answer(X25519.offer().share);
  const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  verify('sha256', message, { key: publicKey }, sign('sha256', message, privateKey));
  new PassThrough().on('data', () => undefined).end(message);
});

/** Gets slow work done while a client's first packet is on its way, and not while the server waits for its request. */
export function prepare(tls: ClientContext): void {
  try {
    tls.prepare();
    rehearse();
  } catch {
    // It only saves time. If the handshake needs what has failed, it reports that itself.
  }
}

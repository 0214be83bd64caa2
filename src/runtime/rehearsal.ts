import { generateKeyPairSync } from 'node:crypto';
import { PassThrough } from 'node:stream';
import { X25519 } from '../core/tls/key-exchange.js';
import { lazy } from '../core/lazy.js';
import { schemesFor, signTranscript, verifyTranscript } from '../core/tls/signatures.js';

/**
 * Node and OpenSSL take milliseconds over their first key exchange, signature and stream. A process's first client
 * gets that done while its first packet is on its way, and not while the server waits for its request.
 */
export const rehearse = lazy((): void => {
  const transcriptHash = Buffer.alloc(32);
  X25519.answer(X25519.offer().share);
  const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const proof = signTranscript('server', transcriptHash, privateKey, schemesFor(publicKey)[0]);
  verifyTranscript('server', transcriptHash, publicKey, proof);
  new PassThrough().on('data', () => undefined).end(transcriptHash);
});

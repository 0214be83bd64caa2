import { MAX_TOKEN_BYTES } from '../core/limits.js';
import type { Platform } from './platform.js';

const MAX_SERVERS = 256;

const caches = new WeakMap<Platform, Map<string, Buffer>>();

/** Keeps a server's NEW_TOKEN in memory, with which the next connection can skip a Retry (RFC 9000, section 8.1.3). */
export function storeToken(platform: Platform, server: string, token: Buffer): void {
  if (token.length > MAX_TOKEN_BYTES) return;
  const cache = caches.get(platform) ?? new Map<string, Buffer>();
  caches.set(platform, cache.set(server, token));
  const [oldest] = cache.keys();
  if (cache.size > MAX_SERVERS) cache.delete(oldest);
}

/** A token is used once, since an observer could link the connections that show it. */
export function takeToken(platform: Platform, server: string): Buffer | undefined {
  const token = caches.get(platform)?.get(server);
  caches.get(platform)?.delete(server);
  return token;
}

import { randomFillSync } from 'node:crypto';
import { networkInterfaces } from 'node:os';
import { cipherProvider, openSocket, sourceAddress, wildcardSockets } from './fast-path.js';
import type { Clock, InterfaceAddress, Platform } from './platform.js';

/** Node has no event for interfaces, so one timer looks at them for all connections. */
const WATCH_INTERVAL_MS = 250;
const MAX_TIMER_MS = 2 ** 31 - 1;
const RANDOM_POOL_BYTES = 4096;
const MAX_POOLED_BYTES = 32;
/** How long an answer about interfaces or routes is taken to hold. A connection asks several times as it starts. */
const FRESH_MS = 20;

export const realClock: Clock = {
  nowMs: () => performance.now(),
  setTimer(delayMs, callback) {
    const timer = setTimeout(callback, Math.min(Math.ceil(delayMs), MAX_TIMER_MS)).unref();
    return { cancel: () => clearTimeout(timer) };
  },
};

const pool = Buffer.alloc(RANDOM_POOL_BYTES);
let poolUsed = RANDOM_POOL_BYTES;

/** A call to the generator costs as much for 4 kB as for the 8 bytes of a connection ID. */
function randomBytes(length: number): Buffer {
  if (length > MAX_POOLED_BYTES) return randomFillSync(Buffer.alloc(length));
  if (poolUsed + length > RANDOM_POOL_BYTES) {
    randomFillSync(pool);
    poolUsed = 0;
  }
  const bytes = Buffer.allocUnsafe(length);
  for (let at = 0; at < length; at++) bytes[at] = pool[poolUsed++];
  return bytes;
}

/** Asks again only for another key, or when the last answer is no longer fresh. */
function briefly<Key, T>(ask: (key: Key) => T): (key: Key) => T {
  let last: { key: Key; answer: T; staleAtMs: number } | undefined;
  return (key) => {
    const nowMs = performance.now();
    if (!last || last.key !== key || nowMs >= last.staleAtMs)
      last = { key, answer: ask(key), staleAtMs: nowMs + FRESH_MS };
    return last.answer;
  };
}

const recentInterfaces = briefly(listInterfaces);
const interfaces = (): readonly InterfaceAddress[] => recentInterfaces(undefined);

function listInterfaces(): InterfaceAddress[] {
  try {
    return Object.entries(networkInterfaces()).flatMap(([name, entries = []]) =>
      entries.map(({ address }) => ({ name, address })),
    );
  } catch {
    // Some sandboxes forbid the listing. The routing table still finds a way.
    return [];
  }
}

const watchers = new Set<() => void>();
let watchTimer: NodeJS.Timeout | undefined;

function watchInterfaces(callback: () => void): () => void {
  if (watchers.size === 0) {
    let seen = JSON.stringify(interfaces());
    watchTimer = setInterval(() => {
      const previous = seen;
      seen = JSON.stringify(interfaces());
      if (seen !== previous) for (const watcher of [...watchers]) watcher();
    }, WATCH_INTERVAL_MS).unref();
  }
  watchers.add(callback);
  return () => {
    if (watchers.delete(callback) && watchers.size === 0) clearInterval(watchTimer);
  };
}

async function lookup(host: string): Promise<string[]> {
  const found = await process.getBuiltinModule('node:dns/promises').lookup(host, { all: true });
  return found.map(({ address }) => address);
}

export const nodePlatform: Platform = {
  clock: realClock,
  environment: { ciphers: cipherProvider, randomBytes, wallClockMs: () => Date.now() },
  openSocket,
  wildcardSockets,
  defer: (callback) => void setImmediate(callback),
  lookup,
  interfaces,
  watchInterfaces,
  sourceAddress: briefly(sourceAddress),
};

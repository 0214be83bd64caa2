// Feeds the addon hostile arguments and datagrams under AddressSanitizer and UBSan.
//
//   node fuzz/addon.js [SECONDS] [SEED]
//
// Every address that parses is a loopback one, and every port that is valid is that of a socket opened here.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { isMainThread, Worker, workerData } from 'node:worker_threads';
import { buildSanitizedAddon } from '../scripts/addon.js';

const GUARD_BYTES = 64;
const GUARD = 0xa5;
const ROUND_MS = 500;
const NOT_ADDRESSES = ['', '%', '::1%', '::1%no-such-link', '::1\0', '127.0.0.1.1', ':'.repeat(79), 'é'.repeat(500)];

let state = 1;

/** Marsaglia's xorshift32. */
function below(limit) {
  state ^= state << 13;
  state ^= state >>> 17;
  state ^= state << 5;
  return (state >>> 0) % limit;
}

function pick(values) {
  return values[below(values.length)];
}

function detached() {
  const array = new Uint8Array(4096);
  structuredClone(array.buffer, { transfer: [array.buffer] });
  return array;
}

function hostileValue() {
  return pick([
    () => pick([undefined, null, true, {}, [], 1n, Symbol(), () => {}, new Proxy(new Uint8Array(99), {})]),
    () => pick([-1, 0.5, NaN, Infinity, 65_536, 2 ** 31, 2 ** 32 - 1, 2 ** 32, 2 ** 53, 1e300]),
    () => pick(NOT_ADDRESSES),
    () => new (pick([Uint8Array, Uint32Array, Float64Array, Int16Array, BigUint64Array]))(below(300)),
    () => pick([new DataView(new ArrayBuffer(64)), new Uint32Array(new SharedArrayBuffer(1024)), detached()]),
  ])();
}

const tally = { accepted: 0, refused: 0, received: 0 };

/** Spoils up to two arguments. The only acceptable exceptions are those of the argument checks. */
function attempt(method, args) {
  for (let spoiled = below(3); spoiled > 0; spoiled--) {
    args[below(args.length)] = below(4) ? hostileValue() : pick(args.filter((arg) => typeof arg === 'object'));
  }
  try {
    const result = method(...args.slice(0, below(20) ? args.length : below(args.length)));
    tally.accepted++;
    return result;
  } catch (error) {
    assert.match(error.code, /^ERR_(OUT_OF_RANGE|INVALID_ARG_TYPE)$/);
    tally.refused++;
  }
}

/** OpenSSL is not instrumented, so guard bytes catch what it writes out of bounds. */
function fuzzCipher(addon) {
  const aead = below(3);
  const keyBytes = aead === 0 ? 16 : 32;
  const guarded = Buffer.alloc(2 * GUARD_BYTES + 60 + below(2000), GUARD);
  const bytes = guarded.subarray(GUARD_BYTES, -GUARD_BYTES);
  const offsets = new Uint32Array(1024);
  for (let at = 0; at < offsets.length; at += 4) {
    const start = below(bytes.length - 40);
    offsets.set([start, start + 1 + below(9), start + 10 + below(5), pick([start + 30, bytes.length])], at);
  }
  for (let i = below(8); i > 0; i--) {
    offsets[below(1024)] = pick([0, below(3000), bytes.length - below(21), bytes.length + 1, -1 - below(24), 2 ** 31]);
  }
  const packetNumbers = new Float64Array(256).fill(below(2 ** 32) * below(2 ** 21));
  if (below(4) === 0) packetNumbers[below(256)] = pick([-1, NaN, Infinity, 2 ** 64]);
  const batch = [bytes, offsets, pick([0, below(258)]), pick([below(20), below(258)])];
  if (below(8) === 0) {
    attempt(addon.hmac, [below(3), bytes.subarray(pick([0, below(bytes.length)])), below(200), below(2200)]);
  } else if (below(2)) {
    attempt(pick([addon.protect, addon.unprotect]), [aead, Buffer.alloc(keyBytes, below(3)), ...batch]);
  } else {
    const keyAndIv = Buffer.alloc(keyBytes + 12, below(3));
    attempt(pick([addon.seal, addon.open]), [aead, keyAndIv, ...batch, packetNumbers, below(9), new Uint8Array(256)]);
  }
  assert.ok([...guarded.subarray(0, GUARD_BYTES), ...guarded.subarray(-GUARD_BYTES)].every((byte) => byte === GUARD));
}

function socketFuzzer(udp) {
  const slab = new Uint8Array(8 << 16);
  const records = new Uint32Array(8 * 15);
  const payload = Uint8Array.from({ length: 270_000 }, () => below(256));

  function open(address, reachedAt = address) {
    const handle = udp.open(address, 0, pick(['', 'lo']), () => {
      const count = attempt(udp.receive, [handle, slab, records]) ?? 0;
      tally.received += count;
      for (let slot = 0; slot < count; slot++) udp.formatAddress(15 * slot + pick([3, 9]), records);
      if (below(50) === 0) replace(socket);
    });
    udp.setRef(handle, false);
    const words = new Uint32Array(6);
    udp.boundAddress(handle, words);
    const socket = { handle, address, reachedAt, port: words[5] };
    return socket;
  }

  let closed;
  function replace(socket) {
    udp.close(socket.handle);
    closed = socket;
    sockets[sockets.indexOf(socket)] = open(socket.address, socket.reachedAt);
  }

  const sockets = [open('127.0.0.1'), open('::1'), open('::', '127.0.0.1'), open('::', '::1')];
  replace(sockets[0]);
  return () => {
    const from = pick([...sockets, closed]);
    const to = pick(sockets);
    const bytes = payload.subarray(pick([0, below(payload.length)]));
    const sizes = [
      pick([below(100), below(67_000), below(271_000), bytes.length + 1]),
      pick([0, 1, below(2000), 65_535]),
    ];
    attempt(udp.send, [from.handle, bytes, ...sizes, from.reachedAt, to.reachedAt, to.port, below(4), below(2) === 0]);
    attempt(udp.formatAddress, [below(8), Uint32Array.from({ length: 12 }, () => below(2 ** 32))]);
    attempt(udp.boundAddress, [from.handle, new Uint32Array(below(9))]);
    attempt(udp.sourceAddress, [to.reachedAt, to.port, new Uint32Array(below(9))]);
    attempt(udp.receive, [closed.handle, slab, records]);
    attempt(udp.setRef, [closed.handle, true]);
    attempt(udp.setReading, [closed.handle, true]);
    attempt(udp.close, [closed.handle]);
    attempt(udp.abilities, [closed.handle]);
    // One instruction that returns 0, or a program that the kernel refuses.
    const program = pick([Uint8Array.of(6, 0, 0, 0, 0, 0, 0, 0), new Uint8Array(below(600))]);
    const fd = attempt(udp.bindShared, [pick(['::1', ...NOT_ADDRESSES]), 0, program]);
    const adopted = udp.adopt(fd >= 0 ? fd : 1e6, () => {});
    if (typeof adopted === 'object') udp.close(adopted);
    const stray = attempt(udp.open, ['::1', 0, pick(['lo', ...NOT_ADDRESSES]), () => {}]);
    if (typeof stray === 'object') udp.close(stray);
  };
}

/** Each round is a thread that ends with its sockets open, which exercises teardown as well. */
async function fuzzRound({ path, seed }) {
  state = seed | 0 || 1;
  const module = { exports: {} };
  process.dlopen(module, path);
  const fuzzSockets = socketFuzzer(module.exports.udp);
  for (const deadline = Date.now() + ROUND_MS; Date.now() < deadline; await nextTurn()) {
    for (let i = 0; i < 10; i++) {
      fuzzCipher(module.exports);
      fuzzSockets();
    }
  }
  console.log(`seed ${seed}: ${tally.accepted} calls accepted, ${tally.refused} refused, ${tally.received} reads`);
}

const [seconds = '10', seed = String(Date.now() % 2 ** 30), sanitizedPath] = process.argv.slice(2);
if (!isMainThread) {
  await fuzzRound(workerData);
} else if (sanitizedPath) {
  for (let round = 0; round < (Number(seconds) * 1000) / ROUND_MS; round++) {
    const data = { path: sanitizedPath, seed: Number(seed) + round };
    await once(new Worker(new URL(import.meta.url), { workerData: data }), 'exit');
  }
} else {
  const { path, runtime } = buildSanitizedAddon();
  // Node itself leaves memory allocated at exit, so leak reports are off unless ASAN_OPTIONS asks for them.
  const env = { ASAN_OPTIONS: 'detect_leaks=0', ...process.env, LD_PRELOAD: runtime };
  const args = [fileURLToPath(import.meta.url), seconds, seed, path];
  process.exitCode = spawnSync(process.execPath, args, { env, stdio: 'inherit' }).status ?? 1;
}

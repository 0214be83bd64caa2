import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { execFileSync } from 'node:child_process';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { native, nativeFailure } from '../../src/runtime/fast-path.js';
import { loadAddon, type SocketHandle } from '../../src/runtime/native/addon.js';
import { AddressCache } from '../../src/runtime/native/address-cache.js';
import { addon } from './implementations.js';
import { nativeSourceAddress, portableSourceAddress } from '../../src/runtime/source-address.js';

describe('loader', () => {
  const directory = mkdtempSync(join(tmpdir(), 'mpquic-'));
  afterAll(() => rmSync(directory, { recursive: true }));
  afterEach(() => vi.unstubAllEnvs());

  it.runIf(process.env.CI && process.env.MPQUIC_NATIVE !== '0')('finds the addon in CI', () => {
    expect(nativeFailure).toBeUndefined();
    expect(native).toBe(true);
  });

  it('obeys MPQUIC_NATIVE=0', () => {
    vi.stubEnv('MPQUIC_NATIVE', '0');
    expect(loadAddon()).toEqual({ failure: 'it is turned off by MPQUIC_NATIVE=0' });
  });

  it('explains a missing or foreign binary', () => {
    vi.stubEnv('MPQUIC_NATIVE', '1');
    const path = join(directory, 'foreign.node');
    expect(loadAddon(path).failure).toContain('has not been built');
    writeFileSync(path, 'built for another system');
    expect(loadAddon(path).failure).toContain('does not load');
  });

  it.runIf(addon?.udp)('refuses a binary of another version', () => {
    const path = join(directory, 'stale.node');
    const input = 'void *napi_register_module_v1(void *env, void *exports) { return exports; }';
    execFileSync('cc', ['-shared', '-fPIC', '-xc', '-', '-o', path], { input });
    expect(loadAddon(path).failure).toContain('another version');
  });
});

describe.runIf(addon?.udp)('addon', () => {
  const WRONG = [undefined, null, {}, [], 1n, -1, 0.5, NaN, 2 ** 32, new Int16Array(300_000), new ArrayBuffer(300)];

  function call(target: object, method: string, args: unknown[]): unknown {
    return (target as Record<string, (...args: unknown[]) => unknown>)[method](...args);
  }

  function expectEveryArgumentChecked(target: object, method: string, args: unknown[]): void {
    call(target, method, args);
    for (const index of args.keys()) {
      for (const wrong of WRONG) {
        expect(() => call(target, method, args.with(index, wrong))).toThrow(/expected|out of range/);
      }
    }
  }

  function cipherArguments(method: string): unknown[] {
    const offsets = new Uint32Array(1024);
    offsets.set([0, 1, 2, 40]);
    if (method.endsWith('protect')) return [0, Buffer.alloc(16), Buffer.alloc(40), offsets, 0, 1];
    const args = [0, Buffer.alloc(28), Buffer.alloc(40), offsets, 0, 1, new Float64Array(256), 0];
    return method === 'seal' ? args : [...args, new Uint8Array(256)];
  }

  it.each(['seal', 'open', 'protect', 'unprotect'])('checks the types and lengths given to %s', (method) => {
    const args = cipherArguments(method);
    expectEveryArgumentChecked(addon!, method, args);
    for (const [index, value] of args.entries()) {
      const beyond = ArrayBuffer.isView(value) ? (value as Uint8Array).subarray(1) : index < 6 ? 257 : 2 ** 32;
      expect(() => call(addon!, method, args.with(index, beyond))).toThrow(RangeError);
    }
  });

  it('checks the types and lengths given to a socket', () => {
    const udp = addon!.udp!;
    const socket = udp.open('127.0.0.1', 0, '', () => undefined) as SocketHandle;
    onTestFinished(() => udp.close(socket));
    const words = new Uint32Array(6);
    expectEveryArgumentChecked(udp, 'boundAddress', [socket, words]);
    expectEveryArgumentChecked(udp, 'sourceAddress', ['127.0.0.1', 443, new Uint32Array(6)]);
    expectEveryArgumentChecked(udp, 'formatAddress', [0, words]);
    expectEveryArgumentChecked(udp, 'open', ['not an address', 0, '', () => undefined]);
    const send = [socket, Buffer.alloc(257), 257, 50, '127.0.0.1', '127.0.0.1', words[5], 0, true];
    expectEveryArgumentChecked(udp, 'send', send);
    expectEveryArgumentChecked(udp, 'receive', [socket, Buffer.alloc(8 << 16), new Uint32Array(120)]);
    expectEveryArgumentChecked(udp, 'setRef', [socket, true]);
    expect(() => udp.formatAddress(1, words)).toThrow(RangeError);
    expect(() => udp.receive(socket, Buffer.alloc((8 << 16) - 1), new Uint32Array(120))).toThrow(RangeError);
    expect(() => udp.receive(socket, Buffer.alloc(8 << 16), new Uint32Array(119))).toThrow(RangeError);
    expect(call(udp, 'send', send.with(2, 258))).toBeLessThan(0);
    expect(call(udp, 'send', send.with(3, 1))).toBeLessThan(0);
    expectEveryArgumentChecked(udp, 'close', [socket]);
  });

  it.each(['127.0.0.1', '127.0.0.9', '::1', 'fe80::1%nowhere'])(
    'finds the source for %s as node:dgram does',
    async (remote) => {
      expect(await nativeSourceAddress(addon!.udp!)(remote)).toBe(await portableSourceAddress(remote));
    },
  );

  it('names the right address when there are more senders than the cache holds', () => {
    const cache = new AddressCache(addon!.udp!);
    const words = new Uint32Array(6);
    const ports = Array.from({ length: 20_000 }, (_, i) => i % 10_000);
    expect(ports.map((port) => cache.get(words.fill(port, 5), 0).port)).toEqual(ports);
  });
});

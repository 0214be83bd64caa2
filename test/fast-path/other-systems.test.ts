// What macOS and Windows do differently, acted out.
import type { NetworkInterfaceInfo } from 'node:os';
import { expect, test } from 'vitest';
import { listen } from '../../src/index.js';
import { openPortableSocket, withNumericZone } from '../../src/runtime/portable-socket.js';
import { Simulation, type AccessLinkSettings } from '../../src/sim/index.js';

const links: AccessLinkSettings[] = [{ rateMbps: 10, rttMs: 10 }];

/** Starts a server on all addresses, on a host whose sockets are like those of node:dgram and may refuse to bind. */
function listenWith(refusal: (address: string) => string | undefined) {
  const sim = new Simulation({ links });
  const host = sim.hosts.server;
  const { openSocket } = host;
  const refusing: typeof openSocket = (options, listener) => {
    const code = refusal(options.address);
    return code ? Promise.reject(Object.assign(new Error(code), { code })) : openSocket(options, listener);
  };
  Object.assign(host, { wildcardSockets: false, openSocket: refusing });
  return { host, listening: sim.run(() => listen({ ...sim.serverOptions, alpn: 'test' })) };
}

test('a port that is taken on one address is in use, though Windows lets the wildcard be bound', async () => {
  const { host, listening } = listenWith((address) => (address === '10.9.0.2' ? 'EADDRINUSE' : undefined));
  await expect(listening).rejects.toMatchObject({ code: 'EADDRINUSE' });
  expect(host.openSockets).toBe(0);
});

test.each(['EAFNOSUPPORT', 'EPROTONOSUPPORT'])('a server falls back to IPv4 on %s', async (code) => {
  const { listening } = listenWith((address) => (address.includes(':') ? code : undefined));
  expect((await listening).address().address).toBe('0.0.0.0');
});

test("a zone is the interface's index on Windows, and its name elsewhere", () => {
  const list = () => ({ 'Ethernet 2': [{ scopeid: 0 }, { scopeid: 12 }] as NetworkInterfaceInfo[] });
  expect(withNumericZone('fe80::1%Ethernet 2', 'win32', list)).toBe('fe80::1%12');
  expect(withNumericZone('fe80::1%7', 'win32', list)).toBe('fe80::1%7');
  expect(withNumericZone('fe80::1%Ethernet 2', 'darwin', list)).toBe('fe80::1%Ethernet 2');
});

test("a zone that node:net finds odd is left to the system's judgement", async () => {
  const listener = { onDatagrams() {}, onBatchEnd() {}, onSendError() {} };
  await expect(openPortableSocket({ address: 'fe80::1%br_lan', port: 0 }, listener)).rejects.toMatchObject({
    syscall: 'bind',
  });
});

import { createSocket, type RemoteInfo } from 'node:dgram';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { HOST } from './peers.js';

export interface Seen {
  up: boolean;
  data: Buffer;
}

async function openSocket(onMessage: (data: Buffer, from: RemoteInfo) => void) {
  const socket = createSocket('udp4', onMessage).bind(0, HOST);
  await once(socket, 'listening');
  onTestFinished(() => void socket.close());
  return socket;
}

/** A NAT on loopback for one client. `drops` is asked about each datagram, with its number in its direction. */
export async function startRelay(serverPort: number, drops: (index: number, up: boolean) => boolean = () => false) {
  const seen: Seen[] = [];
  const counts = { up: 0, down: 0 };
  let clientPort = 0;
  const passes = (data: Buffer, up: boolean) => !drops(counts[up ? 'up' : 'down']++, up) && seen.push({ up, data }) > 0;
  const openOutside = async () => {
    const socket = await openSocket((data) => {
      if (socket === outside && passes(data, false)) inside.send(data, clientPort, HOST);
    });
    return socket;
  };
  let outside: Awaited<ReturnType<typeof openSocket>> = await openOutside();
  const inside = await openSocket((data, from) => {
    clientPort = from.port;
    if (passes(data, true)) outside.send(data, serverPort, HOST);
  });
  const rebind = async () => void (outside = await openOutside());
  return { port: inside.address().port, seen, rebind };
}

/** A capture file of raw IPv4 packets between ports 50000 and 443. */
export function toPcap(seen: Seen[]): Buffer {
  const header = Buffer.from('a1b2c3d4000200040000000000000000' + '0000ffff00000065', 'hex');
  const records = seen.flatMap(({ up, data }, index) => {
    const record = Buffer.alloc(16);
    const ipAndUdp = Buffer.from('4500000000004000401100007f0000017f000001' + '0000000000000000', 'hex');
    const length = ipAndUdp.length + data.length;
    record.writeUInt32BE(index, 4);
    record.writeUInt32BE(length, 8);
    record.writeUInt32BE(length, 12);
    ipAndUdp.writeUInt16BE(length, 2);
    ipAndUdp.writeUInt16BE(up ? 50_000 : 443, 20);
    ipAndUdp.writeUInt16BE(up ? 443 : 50_000, 22);
    ipAndUdp.writeUInt16BE(length - 20, 24);
    return [record, ipAndUdp, data];
  });
  return Buffer.concat([header, ...records]);
}

/** Ten patterns that each drop three datagrams in ten, so that every early one is lost in some, yet no run is endless. */
export const HANDSHAKE_LOSSES = Array.from(
  { length: 10 },
  (_, shift) => (index: number, up: boolean) => [0, 1, 5].includes((index + shift + (up ? 0 : 3)) % 10),
);

export const SUITES = [
  ['TLS_CHACHA20_POLY1305_SHA256', 'CHACHA20-POLY1305'],
  ['TLS_AES_256_GCM_SHA384', 'AES-256-GCM'],
].map(([name, gnutls]) => [name, `--ciphers=NORMAL:-VERS-ALL:+VERS-TLS1.3:-CIPHER-ALL:+${gnutls}`]);

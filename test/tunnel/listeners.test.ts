// Real sockets, all on loopback, and every target a server of the test's own.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createCertificate } from '../../src/index.js';
import { createRelay, createTunnel, type Listener } from '../../src/tunnel/index.js';
import { nodeNetwork } from '../../src/tunnel/relay/network.js';
import { hex, nextEvent, pattern } from '../http3/support.js';
import { codeOf, TOKEN } from './support.js';

const HOST = '127.0.0.1';
const { cert, key, pin } = await createCertificate();

async function pair(allow = [HOST]) {
  const lookup = (name: string) => (name === 'far.test' ? Promise.resolve([HOST]) : Promise.reject(new Error('none')));
  const relay = await createRelay({
    host: HOST,
    port: 0,
    cert,
    key,
    token: TOKEN,
    allow,
    network: { ...nodeNetwork, lookup },
  });
  const paths = [{ localAddress: HOST }, { localAddress: HOST }, { interface: 'unplugged0' }];
  const tunnel = createTunnel({ host: HOST, port: relay.address().port, pin, token: TOKEN, paths });
  onTestFinished(async () => void (await Promise.all([tunnel.destroy(), relay.destroy()])));
  return { relay, tunnel };
}

async function tcpTarget(serve: (socket: Socket) => unknown = (socket) => socket.pipe(socket)) {
  const server = createServer({ allowHalfOpen: true }, (socket) => void serve(socket.on('error', () => undefined)));
  await once(server.listen(0, HOST), 'listening');
  onTestFinished(() => void server.close());
  return { host: HOST, port: (server.address() as AddressInfo).port, server };
}

async function udpSocket() {
  const socket = createSocket('udp4').bind(0, HOST);
  await once(socket, 'listening');
  onTestFinished(() => void socket.close());
  return socket;
}

const dial = (listener: Listener) => connect({ host: HOST, port: listener.address().port, allowHalfOpen: true });

test('a forwarded port is on loopback, and carries each direction to its own end', async () => {
  const { tunnel, relay } = await pair();
  const body = pattern(1_000_000);
  const listener = await tunnel.forwardTcp({ target: await tcpTarget() });
  expect(listener.address().address).toBe(HOST);
  expect((await buffer(dial(listener).end(body))).equals(body)).toBe(true);

  const quiet = await tcpTarget((socket) => socket.end());
  const heard = nextEvent<Socket>(quiet.server, 'connection').then(text);
  const socket = dial(await tunnel.forwardTcp({ target: quiet }));
  await once(socket.resume(), 'end');
  socket.end('after the end');
  expect(await heard).toBe('after the end');
  await vi.waitFor(() => expect([tunnel.openFlows, relay.openFlows]).toEqual([0, 0]));
});

test('resets pass through, so a cut transfer does not look complete', async () => {
  const { tunnel } = await pair();
  const target = await tcpTarget();
  const listener = await tunnel.forwardTcp({ target });
  const open = async () => {
    const near = dial(listener);
    const far = await nextEvent<Socket>(target.server, 'connection');
    near.write('x');
    await once(near, 'data');
    return { near, far };
  };
  const [first, second, third] = [await open(), await open(), await open()];
  first.far.resetAndDestroy();
  expect(await nextEvent(first.near, 'error')).toMatchObject({ code: 'ECONNRESET' });
  second.near.resetAndDestroy();
  expect(await nextEvent(second.far, 'error')).toMatchObject({ code: 'ECONNRESET' });
  void tunnel.destroy();
  expect(await Promise.all([third.near, third.far].map((socket) => nextEvent(socket, 'error')))).toMatchObject(
    Array(2).fill({ code: 'ECONNRESET' }),
  );
});

test('a refused flow resets its connection and is reported', async () => {
  const { tunnel } = await pair([]);
  const target = await tcpTarget(() => expect.unreachable());
  const reported = once(tunnel, 'flowError');
  expect(await codeOf(text(dial(await tunnel.forwardTcp({ target }))))).toBe('ECONNRESET');
  expect(await reported).toMatchObject([{ code: 'ERR_TUNNEL_FORBIDDEN' }]);
});

test('SOCKS5 takes names and addresses however they are split, and gives the replies of RFC 1928', async () => {
  const [target, other, closed] = [await tcpTarget(), await tcpTarget(), await tcpTarget()];
  const { tunnel } = await pair([target, closed].map(({ port }) => `${HOST}:${port}`));
  const listener = await tunnel.listenSocks();
  closed.server.close();
  const port = ({ port }: { port: number }) => port.toString(16).padStart(4, '0');
  const name = (text: string) => `03 0${text.length} ${Buffer.from(text).toString('hex')}`;
  const reply = (code: string) => `0500 05${code}0001 00000000 0000`;
  const cases = [
    [`050100 050100 ${name('far.test')} ${port(target)} aabb`, `${reply('00')} aabb`],
    [`05020200 050100 01 7f000001 ${port(target)} cc`, `${reply('00')} cc`],
    [`050100 050100 04 00000000000000000000ffff7f000001 ${port(target)}`, reply('00')],
    [`050100 050100 01 7f000001 ${port(other)} aabb`, reply('02')],
    [`050100 050100 ${name('no.test')} ${port(target)}`, reply('04')],
    [`050100 050100 ${name('a\r\nb')} ${port(target)}`, reply('04')],
    [`050100 050100 03 00 ${port(target)}`, reply('04')],
    [`050100 050100 01 7f000001 ${port(closed)}`, reply('05')],
    [`050100 050200 01 7f000001 ${port(target)}`, reply('07')],
    ['050100 050100 09', reply('08')],
    ['050100 0501', '0500'],
    ['050102', '05ff'],
    ['0500', '05ff'],
    ['0401', ''],
    ['', ''],
  ];
  for (const [sent, expected] of cases) {
    expect(await buffer(dial(listener).end(hex(sent))), sent).toEqual(hex(expected));
    const socket = dial(listener).setNoDelay();
    const answer = buffer(socket);
    for (const byte of hex(sent))
      await new Promise((resolve) => socket.write(Buffer.of(byte), () => setImmediate(resolve)));
    socket.end();
    expect(await answer, sent).toEqual(hex(expected));
  }
});

test.each([false, true])(
  'each UDP sender gets its own answers, from its first datagram on (redundant: %s)',
  async (redundant) => {
    const { tunnel, relay } = await pair();
    const target = await udpSocket();
    target.on('message', (payload, from) => target.send(payload, from.port, from.address));
    const listener = await tunnel.forwardUdp({ target: { host: 'far.test', port: target.address().port }, redundant });
    const converse = async (fill: number) => {
      const socket = await udpSocket();
      let last: Buffer | undefined;
      socket.on('message', (payload) => (last = payload));
      for (const [turn, lengthBytes] of [100, 0, 1000, 9000, 5].entries()) {
        const payload = Buffer.alloc(lengthBytes, fill);
        const send = () => socket.send(payload, listener.address().port, HOST);
        // On a busy machine a datagram may be dropped. The first follows the request, and cannot be.
        const timer = turn > 0 ? setInterval(send, 1000) : undefined;
        send();
        await vi
          .waitFor(() => expect(last).toEqual(payload), { timeout: 20_000, interval: 5 })
          .finally(() => clearInterval(timer));
      }
    };
    await Promise.all([1, 2, 3].map(converse));
    expect(relay.openFlows).toBe(3);
    await listener.close();
    await vi.waitFor(() => expect(relay.openFlows).toBe(0));
  },
);

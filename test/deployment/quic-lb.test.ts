import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { QuicLbCipher, withFirstOctet } from '../../src/core/protection/quic-lb.js';
import { RoutableIds, type LoadBalancerOptions } from '../../src/core/protection/routable-ids.js';
import { workerOf } from '../../src/core/protection/worker-steering.js';
import { connect, listen, type ListenOptions, type QuicError } from '../../src/index.js';
import { Simulation } from '../../src/sim/index.js';
import { A, B, download, withPair } from '../support/pair.js';

const hex = (text: string) => Buffer.from(text, 'hex');
const KEY = hex('8f95f09245765f80256934e50c66207f');

describe('draft-ietf-quic-load-balancers-21', () => {
  // The draft misprints the second: its nonce has nine digits, and its first octet three. Here both are whole octets.
  test.each([
    [0, 'c4605e', '4504cc4f', '07c4605e4504cc4f'],
    [1, '350d28b420', '03487d970b', '2a350d28b42003487d970b'],
  ])('appendix B.1: config %i', (configId, serverId, nonce, connectionId) => {
    expect(withFirstOctet(configId, hex(serverId + nonce))).toEqual(hex(connectionId));
  });

  // The draft lists the last one under config 3, but its first octet says 0.
  test.each([
    [0, 'ed793a', 'ee080dbf', '0720b1d07b359d3c'],
    [1, 'ed793a51d49b8f5fab65', 'ee080dbf48', '2fcc381bc74cb4fbad2823a3d1f8fed2'],
    [2, 'ed793a51d49b8f5f', 'ee080dbf48c0d1e5', '504dd2d05a7b0de9b2b9907afb5ecf8cc3'],
    [0, 'ed793a51d49b8f5fab', 'ee080dbf48c0d1e55d', '125779c9cc86beb3a3a4a3ca96fce4bfe0cdbc'],
  ])('appendix B.2: config %i, server %s', (configId, serverId, nonce, connectionId) => {
    const cipher = new QuicLbCipher(KEY);
    expect(withFirstOctet(configId, cipher.encrypt(hex(serverId + nonce)))).toEqual(hex(connectionId));
    expect(cipher.decrypt(hex(connectionId).subarray(1))).toEqual(hex(serverId + nonce));
  });

  test('section 5.4.2.4', () => {
    const cipher = new QuicLbCipher(hex('fdf726a9893ec05c0632d3956680baf0'));
    expect(cipher.encrypt(hex('31441a9c69c275'))).toEqual(hex('67947d29be054a'));
  });
});

/** What a balancer makes of an ID. */
function decode(connectionId: Buffer, { key, serverIdBytes = 1 }: LoadBalancerOptions) {
  const block = key ? new QuicLbCipher(key).decrypt(connectionId.subarray(1)) : connectionId.subarray(1);
  return { configId: connectionId[0] >> 5, serverId: block.readUIntBE(0, serverIdBytes) };
}

const CONFIGS: [string, LoadBalancerOptions][] = [
  ['plain', { serverId: 7 }],
  ['encrypted', { serverId: 0xed793a, serverIdBytes: 3, configId: 6, key: KEY }],
];

describe.each(CONFIGS)('%s connection IDs', (_, loadBalancer) => {
  const named = { configId: loadBalancer.configId ?? 0, serverId: loadBalancer.serverId };
  const { environment } = new Simulation({ links: [A] }).server;

  test.each([1, 3, 32])('name their server and one of %i workers, never repeat, and show no count', (count) => {
    const workers = Array.from(
      { length: count },
      (_, index) => new RoutableIds(environment, loadBalancer, { index, count }),
    );
    const other = new RoutableIds(environment, { ...loadBalancer, serverId: 8 });
    const blocks = new Set<string>();
    workers.forEach((worker, index) => {
      const ids = Array.from({ length: 50 }, () => worker.next());
      for (const id of ids) {
        blocks.add(id.toString('hex', 1));
        expect({ ...decode(id, loadBalancer), index: workerOf(id, count) }).toEqual({ ...named, index });
        expect([...workers, other].filter((each) => each.mayBeOurs(id))).toEqual([worker]);
      }
      expect(new Set(ids.map((id) => id[4])).size).toBeGreaterThan(30);
    });
    expect(blocks.size).toBe(50 * count);
  });

  test('are on every packet that a client sends after a Retry, on every path', async () => {
    const ids = new Set<string>();
    const links = new Set<unknown>();
    let retried = false;
    const prepare = (sim: Simulation) => {
      sim.tap = ({ data }, direction, link) => {
        if (direction === 'down') retried = true;
        if (direction === 'down' || !retried) return true;
        const start = data[0] & 0x80 ? 6 : 1;
        ids.add(data.toString('hex', start, start + 8));
        links.add(link);
        return true;
      };
    };
    // One link at first, so that no second handshake races with IDs of the client's making.
    await withPair({ prepare, server: { loadBalancer, retry: 'always' }, client: { paths: [{}] } }, async (pair) => {
      await pair.client.addPath({ localAddress: pair.sim.links[1].addresses[0].address });
      await download(pair, 500_000);
      await pair.client.paths[0].migrate();
    });
    expect(links.size).toBe(2);
    expect(ids.size).toBeGreaterThanOrEqual(4);
    for (const id of ids) expect(decode(hex(id), loadBalancer)).toEqual(named);
  });
});

test('a server behind a balancer keeps its own addresses to itself', async () => {
  const advertised = (server: Partial<ListenOptions>) =>
    withPair({ server }, async ({ sim, client }) => {
      await sim.sleep(500);
      return client.peerAddresses.length;
    });
  expect(await advertised({})).toBeGreaterThan(1);
  expect(await advertised({ loadBalancer: { serverId: 1 } })).toBeLessThanOrEqual(1);
});

describe('servers that share their keys', () => {
  const shared = { secret: Buffer.alloc(32, 1), ticketKeys: Buffer.alloc(48, 2), earlyData: true };
  const server = (serverId?: number): Partial<ListenOptions> => ({
    ...shared,
    loadBalancer: serverId === undefined ? undefined : { serverId },
  });

  test.each([
    ['the same ID resets a connection that it has lost', 1, 'ERR_QUIC_STATELESS_RESET'],
    ['another ID cannot (RFC 9000, section 21.11)', 2, 'ERR_QUIC_IDLE_TIMEOUT'],
    ['no ID cannot', undefined, 'ERR_QUIC_IDLE_TIMEOUT'],
  ])('a server with %s', (_, serverId, code) =>
    withPair({ server: server(1) }, async ({ sim, listener, client }) => {
      await sim.sleep(500);
      sim.tap = () => false;
      await listener.destroy();
      await listen({ ...sim.serverOptions, alpn: 'test', ...server(serverId) });
      sim.tap = undefined;
      const closed = once(client, 'close') as Promise<[QuicError]>;
      client.sendDatagram(Buffer.alloc(100));
      await expect(closed).rejects.toMatchObject({ code });
    }),
  );

  test("take each other's tickets and tokens, but not 0-RTT, which could be replayed to each", () => {
    const sim = new Simulation({ links: [A, B] });
    return sim.run(async () => {
      const start = (serverId: number) =>
        listen({ ...sim.serverOptions, alpn: 'test', retry: 'always', ...server(serverId) });
      const options = { ...sim.clientOptions, alpn: 'test', earlyData: true };
      const first = await start(1);
      const [session] = (await once(await connect(options), 'session')) as [Buffer];
      await sim.sleep(500);
      await first.destroy();
      await start(2);
      const startMs = sim.nowMs;
      const client = await connect({ ...options, session });
      await once(client, 'secure');
      expect(client).toMatchObject({ resumed: true, earlyDataAccepted: false });
      // A Retry would have cost a second round trip.
      expect(sim.nowMs - startMs).toBeLessThan(1.5 * A.rttMs!);
    });
  });
});

test.each([
  null,
  7,
  {},
  { serverId: 256 },
  { serverId: '1' },
  { serverId: 1, serverIdBytes: 4 },
  { serverId: 1, configId: 7 },
  { serverId: 1, key: Buffer.alloc(15) },
  { serverId: 1, key: 'sixteen letters.' },
])('loadBalancer: %j is refused', (loadBalancer) =>
  expect(withPair({ server: { loadBalancer } as never }, () => Promise.resolve())).rejects.toMatchObject({
    code: 'ERR_QUIC_INVALID_OPTION',
  }),
);

/** draft-deconinck-quic-multipath-07, against a peer that speaks in bytes. U1 is its connection ID for uniflow 1. */
import { describe, expect, it } from 'vitest';
import { Lia } from '../../src/core/congestion/lia.js';
import type { Side } from '../../src/core/connection/context.js';
import type { Uniflows } from '../../src/core/dialects/deconinck-07/naming.js';
import { ADVERTISED_ADDRESS_CREDIT_BYTES, MAX_PEER_ADDRESSES } from '../../src/core/limits.js';
import {
  CLIENT,
  hex,
  other,
  ScriptedPair,
  SERVER,
  SIDES,
  times,
  withParameters,
  type EndOptions,
} from '../conformance/scripted-pair.js';
import {
  answers,
  at,
  byte,
  flat,
  framesOf,
  RawPeer,
  sentTo,
  wireOf,
  xoredNonce,
  type NonceRule,
  type Packet,
} from './raw-peer.js';

const CHALLENGE_X = '1a 1111111111111111';
const RESPONSE_X = flat('1b 1111111111111111');
const PROTOCOL_VIOLATION = 0x0a;
const LTE = at('198.51.100.7', 7000);
const ADD_LTE = (sequence: number) => `4044 14 01 ${byte(sequence)} 02 c6336407 1b58`;
const OTHER = at('198.51.100.8', 8000);
const deconinck = { dialect: 'deconinck-07' } as const;

/** 8.1: the Uniflow ID, and then the low bits of the IV xor the packet number. */
const nonce: NonceRule = (iv, uniflowId, number) =>
  Buffer.concat([hex(uniflowId.toString(16).padStart(8, '0')), xoredNonce(iv, 0, number).subarray(4)]);

/** A raw peer that sends on up to `sending` uniflows, and has proposed those up to `proposed`. */
function connected(side: Side, proposed: number, sending = 3, real: EndOptions = {}): RawPeer {
  const peer = new RawPeer(side, nonce, {
    [side]: { ...deconinck, maxSendingPaths: sending },
    [other(side)]: { ...deconinck, ...real },
  });
  const ids = times(proposed, (index) => `4040 ${byte(index + 1)} 00 00 ${peer.issue(`U${index + 1}`, index + 1)}`);
  peer.send(`${side === 'server' ? '1e' : ''} ${ids.join('')} 02 ${peer.ackFields(0)}`);
  return peer;
}

const uniflow = (peer: RawPeer, id: number, sequence = 0) => peer.theirId(id, sequence, id);
const states = ({ real }: RawPeer) =>
  (real.paths.naming as Uniflows).sending.map(({ id, state }) => `${id} ${state}`).sort();
const types = (packets: Packet[]) => new Set(packets.flatMap(({ frames }) => frames.map(({ type }) => type)));
const PROBES = new Set(['path_challenge', 'path_response', 'new_connection_id']);

/** A raw client starts a uniflow, and lets the server validate one of its own in return. */
function startUniflow(peer: RawPeer, id: number, from = LTE) {
  const via = { id: uniflow(peer, id), from, size: 1200 };
  peer.send(answers(peer.send(CHALLENGE_X, via)), via);
  return { ...via, size: 0 };
}

describe('3.3 and 3.5: uniflows are proposed by their receiver', () => {
  it.each([
    [1, 8, []],
    [3, 8, [1, 2]],
    [8, 2, [1]],
  ])('to a peer that sends on %i, by an end with room for %i', (sending, maxPaths, expected) => {
    for (const side of SIDES) {
      const peer = connected(side, 0, sending, { maxPaths });
      const proposals = wireOf(peer.log).flatMap((wire) => /^4040(..)000008.{48}$/.exec(wire)?.[1] ?? []);
      expect([...new Set(proposals)]).toEqual(expected.map(byte));
      expect(peer.real.context.dialect?.name).toBe('deconinck-07');
    }
  });

  it('5.4: a proposed uniflow is UNUSED, sends only probes, and is ACTIVE once its 4-tuple is validated', () => {
    const peer = connected('server', 1);
    expect(states(peer)).toEqual(['0 ACTIVE', '1 UNUSED']);
    peer.real.paths.openPath(peer.tuple(LTE, SERVER), peer.pair.nowMs);
    const probes = [...peer.send('01', { id: uniflow(peer, 2), to: LTE }), ...peer.wait(500)].filter(
      ({ id }) => id === 'U1',
    );
    expect(probes[0]).toMatchObject({ number: 0, from: LTE, size: 1200 });
    expect([...types(probes)].filter((type) => !PROBES.has(type))).toEqual([]);
    expect(states(peer)).toEqual(['0 ACTIVE', '1 UNUSED']);
    peer.send(answers(probes));
    expect(states(peer)).toEqual(['0 ACTIVE', '1 ACTIVE']);
  });
});

it('3.2, figure 2: each host chooses its own Uniflow IDs for a link', () => {
  const peer = connected('client', 0);
  peer.send(`4040 02 00 00 ${peer.issue('U2', 2)}`);
  const lte = startUniflow(peer, 1);
  expect(states(peer)).toEqual(['0 ACTIVE', '2 ACTIVE']);
  // A request in two packets, one on each link.
  const replies = [...peer.send('0a 00 01 61'), ...peer.send('0f 00 01 01 62', lte)];
  expect(sentTo(replies, CLIENT)).toMatchObject([{ id: 'first', frames: [{ type: 'ack', pathId: 0 }] }]);
  expect(sentTo(replies, LTE)).toMatchObject([{ id: 'U2' }]);
  expect(sentTo(replies, LTE)[0].wire[0]).toMatch(/^40420102..0002$/);
});

describe('3.4, figure 3: different numbers in each direction', () => {
  it('the server sends on three, and receives on two', () => {
    const peer = connected('client', 2, 2);
    startUniflow(peer, 1);
    let probes = sentTo(peer.send('4044 14 02 00 00 c6336408 1f40'), OTHER);
    for (const size of [expect.toSatisfy((bytes: number) => bytes < 100), 1200] as unknown[]) {
      expect(probes[0]).toMatchObject({ id: 'U2', size });
      probes = sentTo(peer.send(answers(probes)), OTHER);
    }
    expect(states(peer)).toEqual(['0 ACTIVE', '1 ACTIVE', '2 ACTIVE']);
    expect([...peer.real.paths.inflows.keys()]).toEqual([0, 1]);
    expect(framesOf(peer.log, 'uniflows').at(-1)).toMatchObject({ receiving: { length: 2 }, sending: { length: 3 } });
  });

  it('the server sends on one, and answers and acknowledges a second there', () => {
    const peer = connected('client', 0);
    const via = { id: uniflow(peer, 1), from: LTE, size: 1200 };
    const replies = [...peer.send(CHALLENGE_X, via), ...peer.send('0a 00 01 61', via), ...peer.wait(10_000)];
    expect(sentTo(replies, LTE)).toEqual([]);
    expect(wireOf(replies)).toContain(RESPONSE_X);
    expect(wireOf(replies)).toContainEqual(expect.stringMatching(/^40420101..0001$/));
    expect(peer.real.paths.open[1].state).toBe('receive-only');
  });
});

it('3.6, figure 5: an MP_ACK may come on any uniflow, and packet numbers are each uniflow’s own', () => {
  const peer = connected('client', 1);
  startUniflow(peer, 1);
  const [first, second] = peer.real.paths.open;
  first.liveness.pingDue = second.liveness.pingDue = true;
  peer.receive();
  peer.send(`4042 01 ${peer.ackFields(1)}`);
  expect([first.bytesInFlight > 0, second.bytesInFlight]).toEqual([true, 0]);
  // Section 7: uniflow 0 may be named too.
  peer.send(`4042 00 ${peer.ackFields(0)}`);
  expect(first.bytesInFlight).toBe(0);
  expect(
    peer.log
      .filter(({ id }) => id === 'U1')
      .map(({ number }) => number)
      .slice(0, 3),
  ).toEqual([0, 1, 2]);
});

describe('3.7: addresses', () => {
  it('our client advertises the address of a new uniflow, and reports the uniflow once it is ACTIVE', () => {
    const peer = connected('server', 1, 2);
    peer.real.paths.openPath(peer.tuple(LTE, SERVER), peer.pair.nowMs);
    const opening = peer.receive();
    expect(wireOf(opening)).toContain(flat('4044 14 01 00 00 c6336407 1b58'));
    const active = peer.send(answers(opening), { id: uniflow(peer, 1), to: LTE });
    expect(wireOf(peer.log).filter((wire) => wire.startsWith('4046'))[0]).toBe(flat('4046 00 02 01 0000 0100 0000'));
    expect(wireOf(active)).toContain(flat('4046 01 02 02 0000 0101 0000 0101'));
  });

  it('6.4: it keeps a private address from a public server', () => {
    const peer = connected('server', 1);
    peer.real.paths.openPath(peer.tuple(at('192.168.1.5', 7000), SERVER), peer.pair.nowMs);
    peer.send(answers(peer.receive()));
    expect(framesOf(peer.log, 'add_address')).toEqual([]);
    expect(framesOf(peer.log, 'uniflows').at(-1)?.sending).toContainEqual({ uniflowId: 1, addressId: 1 });
  });

  it('8.2: one that does not answer gets a few small challenges and nothing else', () => {
    const peer = connected('client', 1);
    const probes = sentTo([...peer.send(ADD_LTE(0)), ...peer.wait(20_000)], LTE);
    expect(types(probes)).toEqual(new Set(['path_challenge']));
    expect(probes.reduce((sum, { size }) => sum + size, 0)).toBeLessThanOrEqual(ADVERTISED_ADDRESS_CREDIT_BYTES);
    expect(peer.real.paths.open).toHaveLength(1);
  });

  it('a peer that advertises a thousand has few of them tried', () => {
    const peer = connected('client', 7, 1);
    for (let host = 0; host < 1000; host++) {
      const id = 1 + (host % 7);
      const sequence = (0x4001 + host).toString(16);
      // Fresh connection IDs keep uniflows free for the probes.
      const fresh = host % 125 < 7 ? `4040 ${byte(id)} ${sequence} ${sequence} ${peer.issue(sequence, id)}` : '';
      peer.send(`${fresh} 4044 14 ${byte(id)} ${sequence} 00 c633${sequence} 1b58`);
      peer.wait(20);
    }
    const tried = new Set(peer.log.map(({ to }) => to.address).filter((address) => address !== CLIENT.address));
    expect(peer.closeCode).toBeUndefined();
    expect(tried.size).toBeGreaterThanOrEqual(7);
    expect(tried.size).toBeLessThanOrEqual(MAX_PEER_ADDRESSES + 2);
  });

  it.each([
    ['loopback', '14 01 00 00 7f000001 1b58'],
    ['link-local', '14 01 00 00 a9fe0101 1b58'],
    ['multicast', '14 01 00 00 e0000001 1b58'],
    ['broadcast', '14 01 00 00 ffffffff 1b58'],
    ['private', '14 01 00 00 0a000001 1b58'],
    ['private, spelt as IPv6', '16 01 00 00 00000000000000000000ffff0a000001 1b58'],
    ['private, behind NAT64', '16 01 00 00 0064ff9b00000000000000000a000001 1b58'],
    ['private, behind 6to4', '16 01 00 00 20020a00000100000000000000000001 1b58'],
    ['site-local', '16 01 00 00 fec00000000000000000000000000001 1b58'],
    ['on the port of DNS', '14 01 00 00 c6336407 0035'],
  ])('one that is %s is ignored', (_, fields) => {
    const peer = connected('client', 1);
    peer.send(`4044 ${fields}`);
    expect(peer.real.paths.peerAddresses.usable.map(({ address }) => address)).toEqual([CLIENT]);
    expect([peer.closeCode, peer.real.paths.open.length]).toEqual([undefined, 1]);
  });

  it('`acceptAddress` replaces that rule, and one without a port has that of the handshake', () => {
    const peer = connected('client', 1, 3, { acceptAddress: ({ address }) => address === '10.0.0.1' });
    peer.send(`4044 04 02 00 00 0a000001 ${ADD_LTE(0)}`);
    expect(peer.real.paths.open.map(({ route }) => route.tuple.remote)).toEqual([CLIENT, at('10.0.0.1', CLIENT.port)]);
  });

  it('UNIFLOWS matches an Address ID to what a NAT has made of the address', () => {
    const peer = connected('client', 1);
    peer.send('4044 14 05 00 01 c0a80105 1b58');
    startUniflow(peer, 1);
    peer.send('4046 01 00 02 0000 0105  4046 00 00 02 0000 0106');
    peer.send('4045 06 00');
    expect(states(peer)).toEqual(['0 ACTIVE', '1 ACTIVE']);
    peer.send('4045 05 01');
    expect(states(peer)).toEqual(['0 ACTIVE', '1 UNUSED']);
  });
});

describe('3.8 and 5.5: losing an address', () => {
  function withLte() {
    const peer = connected('client', 1);
    startUniflow(peer, 1);
    peer.send(ADD_LTE(2));
    return peer;
  }

  it('the uniflow to it goes back to UNUSED, and starts afresh with its packet numbers running on', () => {
    const peer = withLte();
    const { controller } = peer.real.paths.open[1].recovery;
    const sent = peer.log.filter(({ id }) => id === 'U1').length;
    const after = [...peer.send('4045 01 03'), ...peer.wait(50)];
    expect(states(peer)).toEqual(['0 ACTIVE', '1 UNUSED']);
    expect(sentTo(after, LTE)).toEqual([]);
    expect(wireOf(after)).toContain(flat('4041 01 00'));
    expect(framesOf(after, 'uniflows').at(-1)?.sending).toEqual([{ uniflowId: 0, addressId: 0 }]);
    const again = sentTo(peer.send(`4040 01 01 00 ${peer.issue('U1b', 1)} ${ADD_LTE(4)}`), LTE);
    expect(again[0]).toMatchObject({ id: 'U1b', number: sent });
    expect(peer.real.paths.open[1].recovery.controller).not.toBe(controller);
  });

  it.each([
    ['a REMOVE_ADDRESS that is older than the ADD_ADDRESS', '4045 01 01'],
    ['one with the same sequence number', '4045 01 02'],
    ['one for an ID that was never announced', '4045 09 07'],
    ['a UNIFLOWS frame about uniflows that were never proposed', '4046 00 01 01 3000 3101'],
  ])('6.5: %s is ignored', (_, frame) => {
    const peer = withLte();
    peer.send(frame);
    expect([peer.closeCode, ...states(peer)]).toEqual([undefined, '0 ACTIVE', '1 ACTIVE']);
  });

  it('the removal of an old ID leaves an address that has come back under a new one', () => {
    const peer = withLte();
    peer.send('4044 14 02 00 02 c6336407 1b58  4045 01 03');
    expect(states(peer)).toEqual(['0 ACTIVE', '1 ACTIVE']);
  });

  it('the removal of an address that a uniflow has left does not stop it at its new one', () => {
    const peer = connected('client', 1);
    startUniflow(peer, 1);
    peer.send(`4046 00 00 02 0000 0105  4040 01 01 00 ${peer.issue('U1b', 1)}`);
    const via = { id: uniflow(peer, 1, 1), from: OTHER, size: 1200 };
    peer.send(answers(sentTo(peer.send('01', via), OTHER)), via);
    peer.send('4045 05 00');
    expect(peer.real.paths.open.map(({ route }) => route.tuple.remote)).toEqual([CLIENT, OTHER]);
  });

  it('5.4: an address that UNIFLOWS names only as the end of our uniflow counts too', () => {
    const peer = connected('client', 1);
    startUniflow(peer, 1);
    peer.send('4046 00 02 01 0000 0105 0000  4045 05 00');
    expect(states(peer)).toEqual(['0 ACTIVE', '1 UNUSED']);
  });

  it('an ADD_ADDRESS that is older than the REMOVE_ADDRESS is ignored', () => {
    const peer = withLte();
    peer.send(`4045 01 05 ${ADD_LTE(4)}`);
    expect(peer.real.paths.peerAddresses.usable).toHaveLength(1);
  });

  it('our client sends REMOVE_ADDRESS and UNIFLOWS, and nothing more from there', () => {
    const peer = connected('server', 1, 1);
    const { paths } = peer.real;
    const path = paths.openPath(peer.tuple(LTE, SERVER), peer.pair.nowMs)!;
    peer.send(answers(peer.receive()));
    paths.close(path, 'unreachable');
    const after = peer.wait(500);
    expect(wireOf(after)).toEqual(expect.arrayContaining([flat('4045 01 01'), flat('4046 02 01 01 0000 0000')]));
    expect(after.filter(({ from }) => from === LTE)).toEqual([]);
  });
});

describe('3.9: a uniflow migrates', () => {
  it('ours with a new connection ID, and says so in UNIFLOWS', () => {
    const peer = connected('server', 0, 1);
    peer.send(`18 01 00 ${peer.issue('U0b', 0)}`);
    const sent = peer.log.length;
    peer.real.paths.first.routes.migrate(peer.tuple(LTE, SERVER), false, peer.pair.nowMs);
    const probes = peer.receive();
    expect(probes).toMatchObject([{ id: 'U0b', number: sent, from: LTE }]);
    expect(wireOf(peer.send(answers(probes)))).toContain(flat('4046 01 01 01 0000 0001'));
  });

  it('5.2: when the peer’s does, ours follows only after validation', () => {
    const peer = connected('client', 0);
    peer.send(`18 01 00 ${peer.issue('U0b', 0)}`);
    const via = { id: peer.theirId(0, 1, 0), from: LTE, size: 1200 };
    const probes = sentTo(peer.send('0a 00 01 61', via), LTE);
    expect(types(probes)).toEqual(new Set(['path_challenge']));
    expect(peer.send(answers(probes), via).every(({ id, to }) => id === 'U0b' && to === LTE)).toBe(true);
    expect(peer.real.paths.open.map(({ route }) => route.tuple.remote)).toEqual([LTE]);
  });
});

it('3.11: the windows are coupled unless the application chooses otherwise', () => {
  const controllers = (options: EndOptions) => {
    const peer = connected('client', 1, 2, options);
    startUniflow(peer, 1);
    return peer.real.paths.open.map(({ recovery }) => recovery.controller instanceof Lia);
  };
  expect(controllers({})).toEqual([true, true]);
  expect(controllers({ congestionControl: 'bbr' })).toEqual([false, false]);
});

it('4: a client takes packets from an address of the server’s that it has never seen', () => {
  const peer = connected('server', 0);
  expect(wireOf(peer.send(CHALLENGE_X, { id: uniflow(peer, 1), from: OTHER }))).toContain(RESPONSE_X);
  expect(sentTo(peer.log, OTHER)).toEqual([]);
});

it('a PING announces a uniflow', () => {
  const peer = connected('client', 1);
  const probes = sentTo(peer.send('01', { id: uniflow(peer, 1), from: LTE }), LTE);
  expect(types(probes)).toEqual(new Set(['path_challenge']));
});

describe.each(SIDES)('a %s is refused', (side) => {
  const id = `04 aabbccdd ${'ee'.repeat(16)}`;
  it.each([
    ['4: a uniflow above max_sending_uniflow_id', `4040 08 00 00 ${id}`],
    ['retiring on a uniflow that was never proposed', '4041 05 00'],
    ['an MP_ACK for a uniflow that it never proposed', '4042 05 00 00 00 00'],
    ['an MP_ACK for a uniflow that has sent nothing', '4042 01 00 00 00 00'],
  ])('%s', (_, frame) => {
    const peer = connected(side, 1);
    peer.send(frame);
    expect(peer.closeCode).toBe(PROTOCOL_VIOLATION);
  });

  it.each([`4040 01 00 00 ${id}`, '4041 00 00', '4042 00 00 00 00 00', ADD_LTE(0), '4045 00 00', '4046 00 00 00'])(
    '6: %s in a Handshake packet',
    (frame) => {
      const pair = new ScriptedPair({ client: deconinck, server: deconinck });
      pair.flight('client');
      pair.flight('server');
      pair.send(side, [frame], { type: 'handshake' }).expectRefusal(side, 'PROTOCOL_VIOLATION');
    },
  );

  it('8.1: a max_sending_uniflow_id above 2^61', () => {
    const script = withParameters((parameters) => void parameters.extensions.set(0x40, hex('f000000000000000')));
    const pair = new ScriptedPair({ client: deconinck, server: deconinck, [side]: { ...deconinck, ...script } }).run();
    expect(pair.error(side)).toMatchObject({ errorCode: 0x08, remote: true });
  });
});

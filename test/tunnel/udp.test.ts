import { once } from 'node:events';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { ClientSession } from '../../src/http3/index.js';
import { VirtualClock } from '../../src/sim/virtual-clock.js';
import { MAX_REORDER_BYTES, SEQUENCE_WINDOW } from '../../src/tunnel/limits.js';
import { Resequencer } from '../../src/tunnel/udp/resequencer.js';
import { parseNumbering, UdpFlow, udpHeaders, type Numbering } from '../../src/tunnel/udp/udp-flow.js';
import { hex, nextEvent, pattern } from '../http3/support.js';
import { AUTHORIZED, echo, LINKS, PUBLIC, simulate, TARGET, type Scene } from './support.js';

const NUMBERED = { contextId: 2, redundant: false };
const range = (count: number) => Array.from({ length: count }, (_, number) => number);
const numberOf = (payload: Buffer) => payload.readUInt32BE();

function numbered(number: number, lengthBytes = 200) {
  const payload = Buffer.alloc(lengthBytes);
  payload.writeUInt32BE(number);
  return payload;
}

async function request({ session, network }: Scene, numbering?: Numbering) {
  const path = `/.well-known/masque/udp/${PUBLIC}/7/`;
  const stream = (await session()).request({
    protocol: 'connect-udp',
    path,
    headers: { ...AUTHORIZED, ...udpHeaders(numbering) },
  });
  return { stream, ...(await stream.response), target: network.udp.at(-1)! };
}

async function openFlow(scene: Scene, numbering: Numbering) {
  const { stream, headers, target } = await request(scene, numbering);
  expect(parseNumbering(headers)).toEqual(numbering);
  const received: Buffer[] = [];
  const flow = new UdpFlow(stream, numbering, (payload) => received.push(payload));
  await scene.sim.sleep(1000);
  return { stream, flow, target, received };
}

test('a client that knows only RFC 9298 sees only context 0', () =>
  simulate({}, async (scene) => {
    const { stream, status, headers, target } = await request(scene);
    expect([status, headers]).toEqual([200, { 'capsule-protocol': '?1' }]);
    for (const datagram of ['00 aabb', '00', '02 00 cc', '', '40', '4000 dd']) stream.sendDatagram(hex(datagram));
    stream.write(hex('00 02 00 ee'));
    await scene.sim.sleep(100);
    expect(target.sent.map((payload) => payload.toString('hex'))).toEqual(['aabb', '', 'dd', 'ee']);
    target.emit('message', hex('ff'));
    expect(await nextEvent(stream, 'datagram')).toEqual(hex('00 ff'));
    await once(stream.end().resume(), 'close');
    await scene.sim.sleep(100);
    expect([target.isClosed, scene.relay.openFlows]).toEqual([true, 0]);
  }));

test('an ICMP error, an impossible payload and silence each close the flow and its socket', () =>
  simulate({}, async (scene) => {
    const flows = [await request(scene), await request(scene), await request(scene)];
    const states = () => flows.map(({ stream, target }) => stream.destroyed && target.isClosed);
    flows[0].target.emit('error', Object.assign(new Error('refused'), { code: 'ECONNREFUSED' }));
    flows[1].stream.sendCapsule(0, Buffer.alloc(1 + 65_528));
    flows[2].target.emit('error', Object.assign(new Error('too large'), { code: 'EMSGSIZE' }));
    await scene.sim.sleep(170_000);
    expect(states()).toEqual([true, true, false]);
    await scene.sim.sleep(200_000);
    expect(states()).toEqual([true, true, true]);
  }));

test('a datagram too large for a path goes as a capsule, and is not overtaken', () =>
  simulate({}, async (scene) => {
    const { flow, target, received } = await openFlow(scene, NUMBERED);
    const payloads = [pattern(65_507), pattern(10), pattern(1500), pattern(0)];
    target.on('sent', (payload) => target.emit('message', payload));
    for (const payload of payloads) {
      flow.send(payload);
      await scene.sim.sleep(1);
    }
    await scene.sim.sleep(1000);
    expect(received.map((payload, at) => payload.equals(payloads[at]))).toEqual([true, true, true, true]);
  }));

test('redundant datagrams survive 5% loss on each link, and come once', () =>
  simulate({ links: LINKS.map((link) => ({ ...link, loss: 0.05 })) }, async (scene) => {
    const { flow, target, received } = await openFlow(scene, { contextId: 2, redundant: true });
    for (const number of range(1000)) {
      flow.send(numbered(number));
      target.emit('message', numbered(number));
      await scene.sim.sleep(10);
    }
    await scene.sim.sleep(200);
    for (const payloads of [target.sent, received]) {
      expect(new Set(payloads.map(numberOf)).size).toBe(payloads.length);
      // One link would deliver 950, and two deliver 997.5 on average.
      expect(payloads.length).toBeGreaterThanOrEqual(990);
    }
  }));

test.each([
  ['in DATAGRAM frames', 0.9, 180, 18],
  ['in capsules', 2, 330, 0],
])('a flow wider than one link arrives whole and all but in order, %s', (_, rateMbps, perSecond, mostLate) =>
  simulate({ links: LINKS.map((link) => ({ ...link, rateMbps, queueMs: 200 })) }, async (scene) => {
    const { target, received } = await openFlow(scene, NUMBERED);
    for (const number of range(3 * perSecond)) {
      target.emit('message', numbered(number, 1000));
      await scene.sim.sleep(1000 / perSecond);
    }
    await scene.sim.sleep(500);
    const numbers = received.map(numberOf).filter((number) => number >= perSecond);
    expect(numbers.toSorted((a, b) => a - b)).toEqual(range(3 * perSecond).slice(perSecond));
    // The wait for a datagram is bounded, so one that a probe for bandwidth holds in a queue may come late.
    expect(numbers.filter((number, index) => number < numbers[index - 1]).length).toBeLessThanOrEqual(mostLate);
  }),
);

test.each([1000, 1452])('a flood of %i-byte datagrams builds no long queue, and starves no other flow', (lengthBytes) =>
  simulate({ links: [{ rateMbps: 2, rttMs: 20 }] }, async (scene) => {
    const { sim, network } = scene;
    const { stream, target, received } = await openFlow(scene, NUMBERED);
    const tcp = (stream.session as ClientSession).request({
      method: 'CONNECT',
      authority: `${TARGET.host}:7`,
      headers: AUTHORIZED,
    });
    const udp = (stream.session as ClientSession).request({
      protocol: 'connect-udp',
      path: `/.well-known/masque/udp/${PUBLIC}/8/`,
      headers: AUTHORIZED,
    });
    await udp.response;
    let flood = sim.clock.setTimer(0, function send() {
      target.emit('message', numbered(sim.nowMs, lengthBytes));
      flood = sim.clock.setTimer(2, send);
    });
    await sim.sleep(1500);
    expect(sim.nowMs - numberOf(received.at(-1)!)).toBeLessThan(350);
    const startMs = sim.nowMs;
    network.udp[1].emit('message', hex('01'));
    await Promise.all([echo(tcp), once(udp, 'datagram')]);
    expect(sim.nowMs - startMs).toBeLessThan(100);
    flood.cancel();
  }),
);

function resequencer() {
  const clock = new VirtualClock();
  const delivered: number[] = [];
  const inner = new Resequencer(
    clock,
    () => 50,
    (payload) => delivered.push(numberOf(payload)),
  );
  return {
    clock,
    delivered,
    push: (number: number, bytes = 4) => inner.push(number, numbered(number % 2 ** 32, bytes)),
  };
}

test('whatever arrives is delivered exactly once', () =>
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(60), fc.nat(400)), { maxLength: 200, size: 'max' }), (arrivals) => {
      const { clock, delivered, push } = resequencer();
      for (const [number, atMs] of arrivals) clock.setTimer(atMs, () => push(number));
      while (clock.step());
      expect(delivered.toSorted()).toEqual([...new Set(arrivals.map(([number]) => number))].sort());
      expect(clock.nowMs()).toBeLessThanOrEqual(451);
    }),
  ));

test('a sparse flow does not wait at a loss, and a bulk flow waits within bounds', () => {
  const { clock, delivered, push } = resequencer();
  [0, 2].forEach((number) => push(number));
  expect(delivered).toEqual([0, 2]);
  [...range(20).slice(3), 21, 22].forEach((number) => push(number));
  expect(delivered.at(-1)).toBe(19);
  clock.step();
  expect([clock.nowMs(), delivered.at(-1)]).toEqual([50, 22]);
  push(24, MAX_REORDER_BYTES);
  push(25);
  expect(delivered.slice(-2)).toEqual([24, 25]);
  [27, 2 ** 52, 27, 2 ** 52 - SEQUENCE_WINDOW].forEach((number) => push(number));
  clock.step();
  expect(delivered.slice(-3)).toEqual([25, 27, 0]);
});

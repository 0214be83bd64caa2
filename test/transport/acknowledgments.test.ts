import { expect, it } from 'vitest';
import { IMMEDIATE_ACKS, ReceivedPackets } from '../../src/core/recovery/received-packets.js';

it('after a burst of loss each range is in several frames, but most frames are brief', () => {
  const received = new ReceivedPackets(IMMEDIATE_ACKS);
  const framesWith = new Map<number, number>();
  const arrive = (packetNumber: number, nowMs: number) => {
    received.onPacket(packetNumber, true, 0, nowMs);
    const { ranges } = received.buildAck(0, 1200, nowMs);
    for (const edge of new Set(ranges)) framesWith.set(edge, (framesWith.get(edge) ?? 0) + 1);
    return ranges.length / 2;
  };
  const counts = Array.from({ length: 100 }, (_, index) => arrive(2 * index, index / 10));
  expect(Math.max(...counts)).toBeLessThanOrEqual(9);
  expect(Math.min(...[...framesWith.values()].slice(0, 90))).toBeGreaterThanOrEqual(8);
  // A late packet is reported at once, and everything after a while or when frames have been lost.
  expect(arrive(101, 10)).toBe(49);
  expect(arrive(300, 20)).toBe(100);
  for (let index = 1; index < 10; index++) arrive(300 + index, 21);
  expect(arrive(310, 21)).toBe(8);
  received.repeatAck();
  expect(arrive(311, 21)).toBe(100);
});

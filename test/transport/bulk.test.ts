// The short cuts for runs of packets must change nothing but the time that they take.
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { joinStreamPackets } from '../../src/core/connection/coalescing.js';
import { PacketBatch } from '../../src/core/protection/cipher.js';
import { BLOCK_BYTES, lendChunk, recycle, takeBlock } from '../../src/core/streams/block-pool.js';
import { PriorityStreamScheduler } from '../../src/core/streams/stream-scheduler.js';
import { Writer } from '../../src/core/wire/writer.js';
import { CLIENT, ScriptedPair, SERVER } from '../conformance/scripted-pair.js';
import { pattern } from '../http3/support.js';

const DATA = pattern(100_000);
const PAYLOAD_BYTES = 100;

/** A STREAM frame without a length that makes a payload of `PAYLOAD_BYTES`, and the offset at which it ends. */
function fillingFrame(streamId: number, offset: number, type = 0x0c): [Buffer, number] {
  const writer = new Writer(Buffer.alloc(PAYLOAD_BYTES)).uint8(type).varint(streamId).varint(offset);
  const end = offset + writer.remaining;
  return [writer.bytes(DATA.subarray(offset, end)).written(), end];
}

describe('packets that arrive together', () => {
  it('are joined up to the first that does not go on from the last', () => {
    const batch = new PacketBatch(Buffer.alloc(1000));
    [1000, 1096, 1192, 1289].forEach((offset, index) => {
      const start = 120 * index;
      batch.bytes.set(fillingFrame(0, offset)[0], start + 4);
      batch.add(start, start + 1, start + 4, start + 120, 7 + index);
      batch.authentic[index] = 1;
    });
    expect(joinStreamPackets(batch, 0, 4)).toBe(3);
    expect(batch.bytes.subarray(8, batch.end(0) - 16)).toEqual(DATA.subarray(1000, 1288));
  });

  const oddities = ['lost', 'gap', 'stream', 'fin', 'forged', 'twice', 'late', 'reserved', 'unfixed', 'ping'] as const;
  const step = fc.oneof({ weight: 6, arbitrary: fc.constant('plain' as const) }, fc.constantFrom(...oddities));

  function makePackets(pair: ScriptedPair, steps: readonly string[]): Buffer[] {
    const packets: Buffer[] = [];
    let offset = 0;
    for (const kind of steps) {
      if (kind === 'gap') offset += 3;
      const [frame, end] = fillingFrame(kind === 'stream' ? 4 : 0, offset, kind === 'fin' ? 0x0d : 0x0c);
      const payload = kind === 'ping' ? '01'.repeat(PAYLOAD_BYTES) : frame.toString('hex');
      const packet = pair.forge('client', [payload], { bits: kind === 'reserved' ? 0x08 : 0 });
      if (kind === 'forged') packet[60] ^= 1;
      if (kind === 'unfixed') packet[0] &= ~0x40;
      if (kind === 'late') packets.splice(Math.max(0, packets.length - 2), 0, packet);
      else if (kind !== 'lost') packets.push(packet);
      if (kind === 'twice') packets.push(...packets.slice(-3));
      offset = end;
    }
    return packets;
  }

  function outcome(steps: readonly string[], together: boolean) {
    const pair = new ScriptedPair().run();
    const packets = makePackets(pair, ['plain', ...steps]);
    const { first } = pair.server.paths;
    const bytesBefore = first.bytesReceived;
    const tuple = { ...first.route.tuple, local: SERVER, remote: CLIENT };
    for (const bytes of together ? [Buffer.concat(packets)] : packets.map((packet) => Buffer.from(packet))) {
      const arrival = { tuple, bytes, start: 0, end: bytes.length, segmentBytes: packets[0].length, ecn: 2 };
      pair.endpoint.handleDatagrams(arrival, pair.nowMs);
    }
    if (pair.error('server')) return pair.error('server')?.message;
    const streams: Buffer[] = [];
    for (let stream; (stream = pair.server.streams.accept());) {
      const chunks: Buffer[] = [];
      for (let chunk; (chunk = stream.receiver?.read(pair.nowMs));) chunks.push(chunk);
      streams.push(Buffer.concat(chunks));
    }
    const { received } = pair.server.paths.receiving[0];
    const ack = received.buildAck(0, 1200, pair.nowMs);
    return [streams, ack, received.ackDeadlineMs, first.packetsReceived, first.bytesReceived - bytesBefore];
  }

  it('have the effect that they would have one by one', () =>
    fc.assert(
      fc.property(fc.array(step, { maxLength: 14, size: 'max' }), (steps) => {
        expect(outcome(steps, true)).toEqual(outcome(steps, false));
      }),
      { seed: 1, numRuns: 150 },
    ));
});

describe('a stream that sends alone', () => {
  /** A preferred path makes each packet a decision of its own. */
  function sent(size: number, limit: number, preferredPathId?: number) {
    const pair = new ScriptedPair().run();
    const sender = pair.client.streams.open(false)!.sender!;
    Object.assign(sender, { preferredPathId, limit });
    sender.write(DATA.subarray(0, size));
    sender.end();
    const lengths: number[] = [];
    for (let round = 0; round < 20; round++) {
      for (const datagram of pair.drain('client')) {
        lengths.push(datagram.length);
        pair.deliver('server', datagram);
      }
      pair.flight('server');
    }
    return [lengths, pair.server.streams.accept()?.receiver?.finalSize, pair.client.streams.outbound.sentBytes];
  }

  it.each([
    [5000, 1e6],
    [100_000, 1e6],
    [100_000, 7000],
  ])('fills the same packets with %d bytes under a limit of %d', (size, limit) => {
    expect(sent(size, limit)).toEqual(sent(size, limit, 0));
  });

  it('owes nothing for that when another comes', () => {
    const order = new PriorityStreamScheduler();
    const [first, second] = [0, 4].map((id) => ({ id, urgency: 3, weight: 16, incremental: true }) as never);
    order.add(first);
    order.onSent(first, 100 * 16_384);
    order.add(second);
    order.onSent(second, 16_384);
    order.onSent(first, 16_383);
    expect(order.peek(0)).toBe(first);
  });
});

it('a lent chunk goes back to the pool with its last piece, and only once', () => {
  recycle(Buffer.alloc(BLOCK_BYTES));
  expect(lendChunk(1000)).toBeUndefined();
  const chunk = lendChunk(60_000)!;
  recycle(chunk.subarray(0, 59_999));
  expect(takeBlock().buffer).not.toBe(chunk.buffer);
  recycle(chunk.subarray(59_999));
  recycle(chunk);
  expect(takeBlock().buffer).toBe(chunk.buffer);
  expect(takeBlock().buffer).not.toBe(chunk.buffer);
});

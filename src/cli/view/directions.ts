/** What a log shows of the traffic that its end sent, and of what it received. */
import { RangeSet } from '../../core/range-set.js';
import { Delivery, type StreamData } from './delivery.js';
import { Lazy, Samples } from './samples.js';

export interface Packet {
  readonly timeMs: number;
  readonly path: number;
  /** Undefined in the handshake, whose packets have numbers of their own. */
  readonly number: number | undefined;
  readonly bytes: number;
  readonly data: readonly StreamData[];
}

interface SentStream {
  sentBytes: number;
  readonly lost: RangeSet;
  /** By path. */
  readonly firstSentOn: Lazy<number, RangeSet>;
}

interface PacketNumbers {
  readonly seen: RangeSet;
  readonly gaps: { start: number; end: number; timeMs: number }[];
}

/** One path's share. The samples of packets and copies are bytes; each loss is a count. */
export class Traffic {
  readonly packets = new Samples();
  readonly losses = new Samples();
  readonly copies = new Samples();
}

export abstract class Direction {
  abstract readonly name: 'sent' | 'received';
  readonly paths = new Lazy<number, Traffic>(() => new Traffic());
  readonly delivery = new Delivery();
  /** How often the sender said that flow control held it up. */
  blocked = 0;

  get bytes(): number {
    return [...this.paths.values()].reduce((sum, { packets }) => sum + packets.sum, 0);
  }
}

/** Acknowledgments tell what the peer has, half a round trip late. */
export class Sent extends Direction {
  readonly name = 'sent';
  /** By path and packet number, in the order of sending. */
  private readonly inFlight = new Lazy<number, Map<number, Packet>>(() => new Map());
  private readonly streams = new Lazy<number, SentStream>(() => ({
    sentBytes: 0,
    lost: new RangeSet(),
    firstSentOn: new Lazy<number, RangeSet>(() => new RangeSet()),
  }));

  /** Data that goes again before it has been declared lost is a reinjection. */
  onPacket(packet: Packet): void {
    const { timeMs, path, number, bytes, data } = packet;
    const traffic = this.paths.of(path);
    traffic.packets.add(timeMs, bytes);
    if (number !== undefined && data.length > 0) this.inFlight.of(path).set(number, packet);
    for (const { streamId, start, end } of data) {
      const stream = this.streams.of(streamId);
      const repeatedEnd = Math.min(end, stream.sentBytes);
      stream.lost.forEachGap(start, repeatedEnd, (from, to) => traffic.copies.add(timeMs, to - from));
      stream.lost.remove(start, end);
      stream.firstSentOn.of(path).add(Math.max(start, stream.sentBytes), end);
      stream.sentBytes = Math.max(stream.sentBytes, end);
    }
  }

  /** A loss is drawn where its packet was sent, since a dead path's losses are declared only when it is back. */
  onLost(path: number, number: number | undefined, timeMs: number): void {
    const packet = this.take(path, number);
    this.paths.of(path).losses.add(packet?.timeMs ?? timeMs, 1);
    for (const { streamId, start, end } of packet?.data ?? []) this.streams.of(streamId).lost.add(start, end);
  }

  onAcked(path: number, number: number | undefined, timeMs: number): void {
    for (const data of this.take(path, number)?.data ?? [])
      this.delivery.onArrival(data, timeMs, this.firstPathOf(data) ?? path);
  }

  onAckFrame(path: number, numbers: RangeSet, timeMs: number): void {
    for (const number of this.inFlight.of(path).keys()) {
      if (numbers.indexAfter(number) === numbers.count) break;
      if (numbers.covers(number, number + 1)) this.onAcked(path, number, timeMs);
    }
  }

  private take(path: number, number = -1): Packet | undefined {
    const packet = this.inFlight.of(path).get(number);
    this.inFlight.of(path).delete(number);
    return packet;
  }

  private firstPathOf({ streamId, start }: StreamData): number | undefined {
    for (const [path, ranges] of this.streams.of(streamId).firstSentOn)
      if (ranges.covers(start, start + 1)) return path;
    return undefined;
  }
}

export class Received extends Direction {
  readonly name = 'received';
  private readonly numbers = new Lazy<number, PacketNumbers>(() => ({
    seen: new RangeSet(),
    gaps: [],
  }));

  onPacket({ timeMs, path, number, bytes, data }: Packet): void {
    const traffic = this.paths.of(path);
    traffic.packets.add(timeMs, bytes);
    for (const each of data)
      if (!this.delivery.onArrival(each, timeMs, path)) traffic.copies.add(timeMs, each.end - each.start);
    if (number === undefined) return;
    const { seen, gaps } = this.numbers.of(path);
    const expected = seen.count > 0 ? seen.end(seen.count - 1) : number;
    if (number > expected) gaps.push({ start: expected, end: number, timeMs });
    seen.add(number, number + 1);
  }

  /** Only at the end is it known which packets were lost, and which merely late. */
  countLosses(): void {
    for (const [path, { seen, gaps }] of this.numbers) {
      for (const { start, end, timeMs } of gaps)
        seen.forEachGap(start, end, (from, to) => this.paths.of(path).losses.add(timeMs, to - from));
    }
  }
}

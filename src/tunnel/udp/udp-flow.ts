import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { parseItem } from 'structured-headers';
import { DecodeError, Reader } from '../../core/wire/reader.js';
import { varintLength } from '../../core/wire/varint.js';
import { Writer } from '../../core/wire/writer.js';
import type { RequestStream } from '../../http3/index.js';
import type { Timer } from '../../index.js';
import { MAX_DATAGRAM_WAIT_MS, MAX_REORDER_MS, MAX_UDP_PAYLOAD_BYTES, UDP_IDLE_MS } from '../limits.js';
import { RecentTotal } from './recent-total.js';
import { Resequencer } from './resequencer.js';

/**
 * An extension of CONNECT-UDP (RFC 9298, section 4): in this context each payload follows a sequence number. The
 * client offers it in a header, and the relay repeats that. A peer that does not know it sees only context 0.
 */
export interface Numbering {
  readonly contextId: number;
  /** Whether both ends send each datagram on every path. */
  readonly redundant: boolean;
}

export const UDP_PROTOCOL = 'connect-udp';
const NUMBERING_HEADER = 'mpquic-sequence';
const PLAIN_CONTEXT_ID = 0;
/** For timers and the batching of packets. */
const REORDER_MARGIN_MS = 10;
/**
 * 2 Mbit/s, more than speech or a game takes. A heavier flow has congestion control of its own, and the packets that
 * each path loses in probing for its rate would hold it to one link. The stream repairs those losses.
 */
const HEAVY_BYTES = 25_000;
const HEAVY_SPAN_MS = 100;

export function udpHeaders(numbering: Numbering | undefined): OutgoingHttpHeaders {
  const offer = numbering && { [NUMBERING_HEADER]: `${numbering.contextId}${numbering.redundant ? ';redundant' : ''}` };
  return { 'capsule-protocol': '?1', ...offer };
}

export function parseNumbering(headers: IncomingHttpHeaders): Numbering | undefined {
  try {
    const item: [unknown, Map<string, unknown>] = parseItem(String(headers[NUMBERING_HEADER] ?? PLAIN_CONTEXT_ID));
    const [contextId, parameters] = item;
    // A client allocates the even IDs.
    const isValid = typeof contextId === 'number' && contextId > 0 && contextId % 2 === 0;
    return isValid ? { contextId, redundant: parameters.get('redundant') === true } : undefined;
  } catch {
    // RFC 8941, section 4.2: a field that does not parse is ignored.
    return undefined;
  }
}

/** An HTTP datagram that every proxy understands. */
export function plainDatagram(payload: Buffer): Buffer {
  return Buffer.concat([Buffer.of(PLAIN_CONTEXT_ID), payload]);
}

function numberedDatagram({ contextId }: Numbering, number: number, payload: Buffer): Buffer {
  const writer = new Writer(Buffer.allocUnsafe(varintLength(contextId) + varintLength(number) + payload.length));
  return writer.varint(contextId).varint(number).bytes(payload).buffer;
}

/** The datagrams of a CONNECT-UDP request that has been accepted, at either end. It lasts as long as the stream. */
export class UdpFlow {
  private readonly resequencer: Resequencer;
  private nextNumber = 0;
  private readonly recentBytes = new RecentTotal(HEAVY_SPAN_MS);
  private capsulesUntilMs = -Infinity;
  private isUsed = true;
  private idleTimer: Timer | undefined;

  constructor(
    private readonly stream: RequestStream,
    private readonly numbering: Numbering | undefined,
    private readonly deliver: (payload: Buffer) => void,
  ) {
    this.resequencer = new Resequencer(stream.session.connection.clock, () => this.patienceMs(), deliver);
    this.closeIfIdle();
    stream.on('datagram', (datagram: Buffer) => this.onDatagram(datagram));
    stream.once('end', () => stream.end());
    stream.prependOnceListener('close', () => {
      this.idleTimer?.cancel();
      this.resequencer.flush();
    });
    stream.useCapsules();
  }

  send(payload: Buffer): void {
    const { stream, numbering } = this;
    const redundant = numbering?.redundant ?? false;
    const datagram = numbering ? numberedDatagram(numbering, this.nextNumber, payload) : plainDatagram(payload);
    const capsule = !redundant && this.takesCapsule(datagram.length);
    this.isUsed = true;
    // One that is dropped here leaves no gap for the peer to wait at.
    if (stream.sendDatagram(datagram, { redundant, capsule, maxWaitMs: MAX_DATAGRAM_WAIT_MS })) this.nextNumber++;
  }

  /** Those close behind a capsule go as capsules too, or they would overtake it. */
  private takesCapsule(bytes: number): boolean {
    const { connection } = this.stream.session;
    const nowMs = connection.clock.nowMs();
    const isHeavy = this.recentBytes.add(bytes, nowMs) > HEAVY_BYTES && connection.paths.length > 1;
    if (isHeavy || bytes > this.stream.maxDatagramBytes) this.capsulesUntilMs = nowMs + MAX_REORDER_MS;
    return nowMs < this.capsulesUntilMs;
  }

  /** RFC 9298, section 5: one with an unknown context is dropped. */
  private onDatagram(datagram: Buffer): void {
    const reader = new Reader(datagram);
    let number: number | undefined;
    try {
      const contextId = reader.varint();
      if (contextId === this.numbering?.contextId) number = reader.varint();
      else if (contextId !== PLAIN_CONTEXT_ID) return;
    } catch (error) {
      if (error instanceof DecodeError) return;
      throw error;
    }
    const payload = datagram.subarray(reader.offset);
    this.isUsed = true;
    if (payload.length > MAX_UDP_PAYLOAD_BYTES) this.stream.destroy();
    else if (number === undefined) this.deliver(payload);
    else if (number < Number.MAX_SAFE_INTEGER - 1) this.resequencer.push(number, payload);
  }

  /** The slowest way here less the fastest. All of a path's queue is taken to lie in this direction. */
  private patienceMs(): number {
    // The first copy has taken the fastest path, and waiting is what redundancy is there to avoid.
    if (this.numbering?.redundant) return 0;
    const paths = this.stream.session.connection.paths.map((path) => path.stats());
    const active = paths.filter(({ state }) => state === 'active');
    if (active.length < 2) return 0;
    const slowestMs = Math.max(...active.map(({ rttMs, minRttMs }) => Math.max(rttMs - minRttMs / 2, minRttMs)));
    const fastestMs = Math.min(...active.map(({ minRttMs }) => minRttMs / 2));
    return Math.min(slowestMs - fastestMs + REORDER_MARGIN_MS, MAX_REORDER_MS);
  }

  private readonly closeIfIdle = (): void => {
    if (!this.isUsed) return void this.stream.destroy();
    this.isUsed = false;
    this.idleTimer = this.stream.session.connection.clock.setTimer(UDP_IDLE_MS, this.closeIfIdle);
  };
}

/**
 * A peer that is nothing but bytes. It borrows the keys of a real handshake, and from then on seals and opens 1-RTT
 * packets itself, with `node:crypto` and a nonce rule that the test writes out from the draft.
 */
import { createCipheriv, createDecipheriv, type CipherGCMTypes } from 'node:crypto';
import { formatAddress, type SocketAddress } from '../../src/core/address.js';
import type { CoreConnection } from '../../src/core/connection/connection.js';
import type { Side } from '../../src/core/connection/context.js';
import type { FourTuple } from '../../src/core/paths/route.js';
import { PacketBatch } from '../../src/core/protection/cipher.js';
import type { PacketKeys } from '../../src/core/protection/packet-keys.js';
import { decodeFrame } from '../../src/core/wire/frame-codec.js';
import type { Frame, FrameOf } from '../../src/core/wire/frames.js';
import { Reader } from '../../src/core/wire/reader.js';
import { CLIENT, hex, other, ScriptedPair, SERVER, type ScriptedOptions } from '../conformance/scripted-pair.js';

export type NonceRule = (iv: Buffer, spaceId: number, packetNumber: number) => Buffer;

/** A connection ID, and the packet number space that the draft gives its packets. */
export interface Id {
  readonly bytes: Buffer;
  readonly space: number;
}

export interface Packet {
  /** The name under which the raw peer issued its connection ID. */
  readonly id: string;
  readonly number: number;
  readonly keyPhase: number;
  readonly from: SocketAddress;
  readonly to: SocketAddress;
  readonly size: number;
  /** Each frame in hex, but for padding. */
  readonly wire: string[];
  readonly frames: Frame[];
}

export const at = (address: string, port: number): SocketAddress => ({ address, port });
export const flat = (text: string): string => text.replace(/\s/g, '');
export const byte = (value: number): string => value.toString(16).padStart(2, '0');
export const wireOf = (packets: Packet[]): string[] => packets.flatMap(({ wire }) => wire);
export const sentTo = (packets: Packet[], to: SocketAddress): Packet[] =>
  packets.filter((packet) => formatAddress(packet.to) === formatAddress(to));

export function framesOf<T extends Frame['type']>(packets: Packet[], type: T): FrameOf<T>[] {
  return packets.flatMap(({ frames }) => frames.filter((frame): frame is FrameOf<T> => frame.type === type));
}

/** The PATH_RESPONSE frames that answer the challenges in these packets. */
export const answers = (packets: Packet[]): string =>
  framesOf(packets, 'path_challenge')
    .map(({ data }) => `1b${data.toString('hex')}`)
    .join('');

export class RawPeer {
  readonly pair: ScriptedPair;
  /** The end under test. */
  readonly real: CoreConnection;
  /** All that it has sent in 1-RTT packets. */
  readonly log: Packet[] = [];
  private readonly ownIds = new Map<string, Id>();
  private readonly nextNumbers = new Map<number, number>();
  private readonly keys: { read: PacketKeys[]; write: PacketKeys };
  private keyPhase = 0;
  private delivered = 0;

  constructor(
    readonly side: Side,
    private readonly nonce: NonceRule,
    options: ScriptedOptions,
  ) {
    const pair = (this.pair = new ScriptedPair(options));
    const early: Buffer[] = [];
    for (const sender of ['client', 'server', 'client', 'server'] as const) {
      pair.nowMs += 10;
      for (const datagram of pair.drain(sender)) {
        if (datagram[0] & 0x80) pair.deliver(other(sender), datagram);
        else if (sender !== side) early.push(datagram);
      }
    }
    const { keyPhases, sourceId } = pair[side].handshake;
    this.real = pair[other(side)];
    this.keys = { read: [keyPhases.read!], write: keyPhases.write! };
    this.ownIds.set('first', { bytes: sourceId, space: 0 });
    for (const datagram of early) this.open(datagram, this.real.paths.first.route.tuple);
  }

  get home(): SocketAddress {
    return this.side === 'client' ? CLIENT : SERVER;
  }

  /** The real end's ID of the handshake. */
  get firstId(): Id {
    return { bytes: this.real.handshake.sourceId, space: 0 };
  }

  /** Makes an ID, and returns the last three fields of the frame that issues it. */
  issue(name: string, space: number): string {
    const bytes = Buffer.alloc(8, 0xc0 + this.ownIds.size);
    this.ownIds.set(name, { bytes, space });
    return `08 ${bytes.toString('hex')} ${bytes.toString('hex').repeat(2)}`;
  }

  /** An ID that the real end has issued. */
  theirId(pathId: number, sequence: number, space: number): Id {
    const issued = framesOf(this.log, 'new_connection_id');
    const frame = issued.find((each) => each.pathId === pathId && each.sequence === sequence);
    if (!frame) throw new Error(`no connection ID ${sequence} was issued for ${pathId}`);
    return { bytes: frame.connectionId, space };
  }

  tuple(local: SocketAddress, remote: SocketAddress): FourTuple {
    return { socket: this.real.paths.first.route.tuple.socket, local, remote };
  }

  updateKeys(): void {
    this.keys.write = this.keys.write.next();
    this.keyPhase ^= 1;
  }

  /** Sends frames in a datagram of at least `size` bytes, and returns what the real end says to that. */
  send(
    frames: string,
    { id = this.firstId, from = this.home, to = this.side === 'client' ? SERVER : CLIENT, size = 0 } = {},
  ): Packet[] {
    const { write } = this.keys;
    const number = this.nextNumbers.get(id.space) ?? 0;
    this.nextNumbers.set(id.space, number + 1);
    const header = Buffer.concat([
      Buffer.of(0x43 | (this.keyPhase << 2)),
      id.bytes,
      hex(number.toString(16).padStart(8, '0')),
    ]);
    const payload = Buffer.concat([hex(frames)], Math.max(hex(frames).length, size - header.length - 16));
    const [algorithm, key, iv] = secretsOf(write);
    const cipher = createCipheriv(algorithm, key, this.nonce(iv, id.space, number)).setAAD(header);
    const bytes = Buffer.concat([header, cipher.update(payload), cipher.final(), cipher.getAuthTag()]);
    write.header.protect(batchOf(bytes));
    const arrival = {
      tuple: this.tuple(to, from),
      bytes,
      start: 0,
      end: bytes.length,
      segmentBytes: bytes.length,
      ecn: 0,
    };
    (this.side === 'client' ? this.pair.endpoint : this.real).handleDatagrams(arrival, ++this.pair.nowMs);
    return this.receive();
  }

  /** What the real end has sent since this was last asked. */
  receive(): Packet[] {
    for (let transmit; (transmit = this.real.pollTransmit(this.pair.nowMs));) {
      const { bytes, length, segmentBytes, tuple } = transmit;
      for (let start = 0; start < length; start += segmentBytes) {
        if (!(bytes[start] & 0x80))
          this.open(Buffer.from(bytes.subarray(start, Math.min(start + segmentBytes, length))), tuple);
      }
    }
    return this.log.slice(this.delivered, (this.delivered = this.log.length));
  }

  wait(durationMs: number): Packet[] {
    const { pair, real } = this;
    const packets = this.receive();
    for (const endMs = pair.nowMs + durationMs; pair.nowMs < endMs; packets.push(...this.receive())) {
      pair.nowMs = Math.min(endMs, Math.max(pair.nowMs + 1, real.deadlineMs));
      real.handleTimeout(pair.nowMs);
    }
    return packets;
  }

  /** The fields of an ACK frame, after its type and ID, for all that has come in a space. */
  ackFields(space: number): string {
    const numbers = this.log.filter(({ id }) => this.ownIds.get(id)?.space === space).map(({ number }) => number);
    const largest = (0x4000 + Math.max(...numbers)).toString(16);
    return `${largest} 00 00 ${largest}`;
  }

  /** The code with which the real end has closed the connection. */
  get closeCode(): unknown {
    return framesOf(this.log, 'connection_close').at(0)?.errorCode;
  }

  private open(bytes: Buffer, { local, remote }: FourTuple): void {
    const [id, { space }] = [...this.ownIds].find(([, each]) => each.bytes.equals(bytes.subarray(1, 9)))!;
    const { read } = this.keys;
    read[0].header.unprotect(batchOf(bytes));
    const keyPhase = (bytes[0] >> 2) & 1;
    if (keyPhase === read.length % 2) read.push(read.at(-1)!.next());
    const payloadStart = 10 + (bytes[0] & 3);
    const number = bytes.readUIntBE(9, payloadStart - 9);
    const [algorithm, key, iv] = secretsOf(read.at(-1)!);
    const decipher = createDecipheriv(algorithm, key, this.nonce(iv, space, number));
    decipher.setAAD(bytes.subarray(0, payloadStart)).setAuthTag(bytes.subarray(-16));
    const reader = new Reader(Buffer.concat([decipher.update(bytes.subarray(payloadStart, -16)), decipher.final()]));
    const packet: Packet = { id, number, keyPhase, from: local, to: remote, size: bytes.length, wire: [], frames: [] };
    while (reader.remaining > 0) {
      const start = reader.offset;
      const type = reader.varint();
      const frame = decodeFrame(reader, type) ?? this.real.context.dialect!.decodeFrame(reader, type)!;
      if (frame.type === 'padding') continue;
      packet.frames.push(frame);
      packet.wire.push(reader.buffer.toString('hex', start, reader.offset));
    }
    this.log.push(packet);
  }
}

function secretsOf(keys: PacketKeys): [CipherGCMTypes, key: Buffer, iv: Buffer] {
  return [keys.suite.aead as CipherGCMTypes, keys['expand']('key', keys.suite.keyBytes), keys['expand']('iv', 12)];
}

function batchOf(bytes: Buffer): PacketBatch {
  const batch = new PacketBatch(bytes);
  batch.add(0, 9, 13, bytes.length, 0);
  return batch;
}

/** The IV xor 32 bits of the space's ID and 64 of the packet number: liu-03, section 5.1, and draft 21, section 2.4. */
export const xoredNonce: NonceRule = (iv, space, number) =>
  hex((BigInt(`0x${iv.toString('hex')}`) ^ ((BigInt(space) << 64n) | BigInt(number))).toString(16).padStart(24, '0'));

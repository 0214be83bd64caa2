/** A client and a server's endpoint joined in memory, either of which can be made to say anything under its real keys. */
import { expect } from 'vitest';
import type { SocketAddress } from '../../src/core/address.js';
import { resolveConfig, type ProtocolOptions } from '../../src/core/config.js';
import type { CoreConnection } from '../../src/core/connection/connection.js';
import type { ConnectionEvent, Side } from '../../src/core/connection/context.js';
import type { Handshake } from '../../src/core/connection/handshake.js';
import { ietf } from '../../src/core/dialects/ietf/dialect.js';
import { createClient, type ClientSetup } from '../../src/core/endpoint/client.js';
import { ServerEndpoint, type ServerSetup } from '../../src/core/endpoint/server-endpoint.js';
import { TransportErrorCode, type QuicError, type TransportErrorName } from '../../src/core/errors.js';
import { AEAD_TAG_BYTES, PacketBatch } from '../../src/core/protection/cipher.js';
import type { PacketKeys } from '../../src/core/protection/packet-keys.js';
import { RoutableIds } from '../../src/core/protection/routable-ids.js';
import type { SentPacket } from '../../src/core/recovery/sent-packet.js';
import type { SentPackets } from '../../src/core/recovery/sent-packets.js';
import type { ClientTlsOptions } from '../../src/core/tls/client-context.js';
import type { TlsTransport } from '../../src/core/tls/handshake.js';
import type { ServerContext, ServerTlsOptions } from '../../src/core/tls/server-context.js';
import { encodeFrame } from '../../src/core/wire/frame-codec.js';
import type { Frame } from '../../src/core/wire/frames.js';
import { encodeLongHeader, setLongHeaderLength, type LongHeader } from '../../src/core/wire/header.js';
import {
  decodeTransportParameters,
  encodeTransportParameters,
  type TransportParameters,
} from '../../src/core/wire/transport-parameters.js';
import { Writer } from '../../src/core/wire/writer.js';
import { cipherProvider } from '../../src/runtime/fast-path.js';
import { SeededRandom } from '../../src/sim/random.js';
import { clientContext, serverContext } from '../tls/harness.js';

export const CLIENT: SocketAddress = { address: '192.0.2.1', port: 40_000 };
export const SERVER: SocketAddress = { address: '192.0.2.2', port: 443 };
export const SIDES = ['client', 'server'] as const;
export const other = (side: Side): Side => (side === 'client' ? 'server' : 'client');
export const hex = (text: string): Buffer => Buffer.from(text.replace(/\s/g, ''), 'hex');

const socket = { ecn: false, dontFragment: false };

/** A frame, or bytes in hex. */
export type Content = Frame | string;

export function encode(contents: readonly Content[]): Buffer {
  const writer = new Writer(Buffer.allocUnsafe(65_000));
  for (const content of contents) {
    if (typeof content === 'string') writer.bytes(hex(content));
    else if (content.type.includes('path') || ('pathId' in content && content.pathId > 0))
      ietf.encodeFrame(writer, content);
    else encodeFrame(writer, content);
  }
  return writer.written();
}

/** Protects a packet with a four-byte number. Its header is a long one, or the destination of a short one. */
export function seal(
  keys: PacketKeys,
  header: LongHeader | Buffer,
  packetNumber: number,
  payload: Buffer,
  bits = 0,
): Buffer {
  const writer = new Writer(Buffer.alloc(payload.length + 1024));
  if (Buffer.isBuffer(header)) writer.uint8(0x43 | bits).bytes(header);
  else encodeLongHeader(writer, header, 3 | bits);
  const start = writer.offset;
  writer.uint(packetNumber, 4).bytes(payload).skip(AEAD_TAG_BYTES);
  if (!Buffer.isBuffer(header)) setLongHeaderLength(writer.buffer, start, writer.offset);
  const batch = new PacketBatch(writer.buffer);
  batch.add(0, start, start + 4, writer.offset, packetNumber);
  keys.payload.seal(batch, 0);
  keys.header.protect(batch);
  return writer.written();
}

/** Fills a datagram to 1,200 bytes with what cannot be a packet. */
export const fill = (packet: Buffer): Buffer => Buffer.concat([packet], Math.max(1200, packet.length));

export interface EndOptions extends ProtocolOptions {
  /** Runs before the end says anything. */
  script?: (handshake: Handshake) => void;
}

export interface ScriptedOptions {
  seed?: number;
  client?: EndOptions &
    Partial<ClientTlsOptions> &
    Partial<Pick<ClientSetup, 'token' | 'version' | 'afterVersionNegotiation'>>;
  server?: EndOptions & Partial<ServerTlsOptions> & Partial<Pick<ServerSetup, 'alwaysRetry' | 'maxConnections'>>;
  /** In place of one made from `server`. */
  serverTls?: ServerContext;
}

export interface Forgery {
  type?: 'initial' | '0rtt' | 'handshake' | '1rtt';
  /** Set in the first byte. */
  bits?: number;
  keys?: PacketKeys;
  packetNumber?: number;
  from?: SocketAddress;
}

export class ScriptedPair {
  nowMs = 0;
  readonly client: CoreConnection;
  readonly endpoint: ServerEndpoint;
  readonly accepted = new Set<CoreConnection>();
  /** The endpoint's stateless replies that are yet to be delivered. */
  readonly replies: Buffer[] = [];
  private readonly eventLog = new Map<CoreConnection, ConnectionEvent[]>();

  constructor({ seed = 1, client = {}, server = {}, serverTls = serverContext(server) }: ScriptedOptions = {}) {
    const startMs = Date.now();
    const setup = (side: Side, options: EndOptions, context: ClientSetup['tls']) => ({
      config: resolveConfig(options),
      environment: {
        ciphers: cipherProvider,
        randomBytes: new SeededRandom(seed, side).bytes,
        wallClockMs: () => startMs + this.nowMs,
      },
      tls: {
        sessionVersionId: context.sessionVersionId,
        createHandshake(transport: TlsTransport) {
          options.script?.(transport as Handshake);
          return context.createHandshake(transport);
        },
      },
    });
    const defaults = {
      secret: Buffer.alloc(32, 7),
      maxConnections: 10_000,
      alwaysRetry: false,
      disableActiveMigration: false,
    };
    const serverSetup = setup('server', server, serverTls);
    this.endpoint = new ServerEndpoint(
      { ...defaults, ...server, ...serverSetup, ids: new RoutableIds(serverSetup.environment, undefined, undefined) },
      {
        onReceived: (connection) => this.accepted.add(connection),
        sendStateless: (_, datagram) => this.replies.push(datagram),
        onFailure: (error) => {
          throw error;
        },
      },
    );
    const clientSetup = setup('client', client, clientContext({ ecdhCurve: 'X25519', ...client }));
    const tuple = { socket, local: CLIENT, remote: SERVER };
    this.client = createClient({ version: clientSetup.config.versions[0], ...client, ...clientSetup }, tuple, 0);
  }

  get server(): CoreConnection {
    return [...this.accepted][0];
  }

  /** Takes the datagrams that one end wants to send now. */
  drain(side: Side): Buffer[] {
    const datagrams = side === 'server' ? this.replies.splice(0) : [];
    if (side === 'server' && this.accepted.size === 0) return datagrams;
    for (let transmit; (transmit = this[side].pollTransmit(this.nowMs));) {
      const { bytes, length, segmentBytes } = transmit;
      for (let at = 0; at < length; at += segmentBytes)
        datagrams.push(Buffer.from(bytes.subarray(at, Math.min(at + segmentBytes, length))));
      if (datagrams.length > 10_000) throw new Error(`the ${side} sends without end`);
    }
    return datagrams;
  }

  deliver(to: Side, datagram: Buffer, from = to === 'server' ? CLIENT : SERVER): void {
    const tuple = { socket, local: to === 'server' ? SERVER : CLIENT, remote: from };
    const { length } = datagram;
    const arrival = { tuple, bytes: Buffer.from(datagram), start: 0, end: length, segmentBytes: length, ecn: 0 };
    (to === 'server' ? this.endpoint : this.client).handleDatagrams(arrival, this.nowMs);
  }

  /** Carries what one end has to say to the other, in a millisecond. Returns the number of datagrams. */
  flight(from: Side): number {
    const datagrams = this.drain(from);
    this.nowMs++;
    for (const datagram of datagrams) this.deliver(other(from), datagram);
    return datagrams.length;
  }

  /** Goes on until neither end has more to say. */
  run(): this {
    while (this.flight('client') + this.flight('server') > 0);
    return this;
  }

  /** A packet under the sender's own keys and next packet number on the first path, unless others are given. */
  forge(sender: Side, contents: readonly Content[], { type = '1rtt', bits = 0, ...given }: Forgery = {}): Buffer {
    const { handshake, paths } = this[sender];
    const space = type === 'initial' || type === 'handshake' ? handshake[type]! : undefined;
    const keys =
      given.keys ?? space?.writeKeys ?? (type === '0rtt' ? handshake.earlyKeys! : handshake.keyPhases.write!);
    const packetNumber = given.packetNumber ?? this.takePacketNumber(sender, space?.sent);
    const header = type === '1rtt' ? paths.first.route.destinationId!.connectionId : handshake.longHeader(type);
    const packet = seal(keys, header, packetNumber, encode(contents), bits);
    return type === 'initial' ? fill(packet) : packet;
  }

  takePacketNumber(sender: Side, sent: SentPackets = this[sender].paths.first.recovery.application): number {
    sent.add({ inFlight: false } as SentPacket);
    return sent.nextPacketNumber - 1;
  }

  send(sender: Side, contents: readonly Content[], forgery: Forgery = {}): this {
    this.deliver(other(sender), this.forge(sender, contents, forgery), forgery.from);
    return this;
  }

  /** All that an end has reported so far. */
  events(side: Side): ConnectionEvent[] {
    const connection = this[side];
    const log = this.eventLog.get(connection) ?? [];
    this.eventLog.set(connection, log);
    for (let event; (event = connection.pollEvent());) log.push(event);
    return log;
  }

  data(side: Side, type: 'datagram' | 'session' | 'token'): Buffer[] {
    return this.events(side).flatMap((event) => (event.type === type ? [event.data] : []));
  }

  error(side: Side): QuicError | undefined {
    return this.events(side).find((event) => event.type === 'close')?.error;
  }

  /** The offender hears this code over the wire. */
  expectRefusal(offender: Side, code: TransportErrorName | number): void {
    this.flight(other(offender));
    this.run();
    const errorCode = typeof code === 'number' ? code : TransportErrorCode[code];
    expect(this.error(offender)).toMatchObject({ errorCode, remote: true });
  }

  expectOpen(): void {
    this.run();
    for (const side of SIDES) {
      expect(this.error(side)).toBeUndefined();
      expect(this[side].termination.isOpen && this[side].context.handshakeConfirmed).toBe(true);
    }
  }
}

/** A script that changes an end's transport parameters, or adds to them the bytes that `edit` returns in hex. */
export function withParameters(edit: (parameters: TransportParameters) => unknown): EndOptions {
  return {
    script(handshake) {
      const honest = handshake.localTransportParameters.bind(handshake);
      handshake.localTransportParameters = () => {
        const parameters = decodeTransportParameters(honest(), 'server');
        const extra = edit(parameters);
        return Buffer.concat([encodeTransportParameters(parameters), hex(typeof extra === 'string' ? extra : '')]);
      };
    },
  };
}

/** A pair whose client has sent a ClientHello that offers 0-RTT to a server that would take it. */
export function resumingPair(options: ScriptedOptions = {}): ScriptedPair {
  const serverTls = serverContext({ earlyData: true, ...options.server });
  const [session] = new ScriptedPair({ serverTls }).run().data('client', 'session');
  return new ScriptedPair({ seed: 2, serverTls, ...options, client: { session, earlyData: true, ...options.client } });
}

export const stream = (streamId: number, offset: number, length: number, fin = false): Frame => ({
  type: 'stream',
  streamId,
  offset,
  fin,
  bytes: Buffer.alloc(length),
  start: 0,
  end: length,
});

export const newId = (sequence: number, retirePriorTo = 0, pathId = 0, fillByte = sequence): Frame => ({
  type: 'new_connection_id',
  pathId,
  sequence,
  retirePriorTo,
  connectionId: Buffer.alloc(8, fillByte),
  resetToken: Buffer.alloc(16, fillByte),
});

export const ack = (ranges: number[], pathId = 0): Frame => ({ type: 'ack', pathId, delay: 0, ranges, ecn: undefined });
export const crypto = (offset: number, data: Buffer): Frame => ({ type: 'crypto', offset, data });
export const times = <T>(count: number, make: (index: number) => T): T[] =>
  Array.from({ length: count }, (_, index) => make(index));

import type { SocketAddress } from '../address.js';
import { TransportError } from '../errors.js';
import { decodeConnectionId } from './frame-fields.js';
import { RESET_TOKEN_BYTES } from './frames.js';
import { decodeVersionList, MAX_CONNECTION_ID_BYTES } from './header.js';
import { decodeIpAddress, encodeIpAddress } from './ip-address.js';
import { DecodeError, Reader } from './reader.js';
import { varintLength } from './varint.js';
import { Writer } from './writer.js';

export interface PreferredAddress {
  ipv4: SocketAddress | undefined;
  ipv6: SocketAddress | undefined;
  connectionId: Buffer;
  resetToken: Buffer;
}

export interface VersionInformation {
  chosen: number;
  available: number[];
}

/** RFC 9000, section 18.2, with those of RFC 9221, RFC 9368, and the ACK frequency and reliable reset extensions. */
export interface TransportParameters {
  originalDestinationConnectionId?: Buffer;
  maxIdleTimeoutMs: number;
  statelessResetToken?: Buffer;
  maxUdpPayloadSize: number;
  initialMaxData: number;
  initialMaxStreamDataBidiLocal: number;
  initialMaxStreamDataBidiRemote: number;
  initialMaxStreamDataUni: number;
  initialMaxStreamsBidi: number;
  initialMaxStreamsUni: number;
  ackDelayExponent: number;
  maxAckDelayMs: number;
  disableActiveMigration: boolean;
  preferredAddress?: PreferredAddress;
  activeConnectionIdLimit: number;
  initialSourceConnectionId?: Buffer;
  retrySourceConnectionId?: Buffer;
  versionInformation?: VersionInformation;
  resetStreamAt: boolean;
  maxDatagramFrameSize: number;
  minAckDelayUs?: number;
  /** Parameters that this module does not know, by ID. Dialects keep theirs here. */
  extensions: Map<number | bigint, Buffer>;
}

/** What holds for an endpoint that says nothing. */
export function defaultTransportParameters(): TransportParameters {
  return {
    maxIdleTimeoutMs: 0,
    maxUdpPayloadSize: 65527,
    initialMaxData: 0,
    initialMaxStreamDataBidiLocal: 0,
    initialMaxStreamDataBidiRemote: 0,
    initialMaxStreamDataUni: 0,
    initialMaxStreamsBidi: 0,
    initialMaxStreamsUni: 0,
    ackDelayExponent: 3,
    maxAckDelayMs: 25,
    disableActiveMigration: false,
    activeConnectionIdLimit: 2,
    resetStreamAt: false,
    maxDatagramFrameSize: 0,
    extensions: new Map(),
  };
}

interface ValueCodec<T> {
  decode(reader: Reader): T;
  encode(writer: Writer, value: T): void;
}

function integer(min = 0, max = Infinity): ValueCodec<number> {
  return {
    decode(reader) {
      const value = reader.exactVarint();
      if (value < min || value > max) throw new DecodeError(`${value.toString()} is out of range`);
      return Math.min(Number(value), Number.MAX_SAFE_INTEGER);
    },
    encode: (writer, value) => writer.varint(value),
  };
}

function bytes(min: number, max: number): ValueCodec<Buffer> {
  return {
    decode(reader) {
      if (reader.remaining < min || reader.remaining > max) throw new DecodeError('the length is invalid');
      return reader.copy(reader.remaining);
    },
    encode: (writer, value) => writer.bytes(value),
  };
}

const connectionId = bytes(0, MAX_CONNECTION_ID_BYTES);
const flag: ValueCodec<boolean> = { decode: () => true, encode: () => undefined };

/** All zeros stand for no address of this family. */
function socketAddress(addressBytes: number): ValueCodec<SocketAddress | undefined> {
  return {
    decode(reader) {
      const address = reader.view(addressBytes);
      const port = reader.uint16();
      return port === 0 || address.every((byte) => byte === 0)
        ? undefined
        : { address: decodeIpAddress(address), port };
    },
    encode(writer, value) {
      if (value) writer.bytes(encodeIpAddress(value.address)).uint(value.port, 2);
      else writer.zeros(addressBytes + 2);
    },
  };
}

const preferredAddress: ValueCodec<PreferredAddress> = {
  decode: (reader) => ({
    ipv4: socketAddress(4).decode(reader),
    ipv6: socketAddress(16).decode(reader),
    connectionId: decodeConnectionId(reader),
    resetToken: reader.copy(RESET_TOKEN_BYTES),
  }),
  encode(writer, value) {
    socketAddress(4).encode(writer, value.ipv4);
    socketAddress(16).encode(writer, value.ipv6);
    writer.uint8(value.connectionId.length).bytes(value.connectionId).bytes(value.resetToken);
  },
};

const versionInformation: ValueCodec<VersionInformation> = {
  decode(reader) {
    const chosen = reader.uint32();
    const available = decodeVersionList(reader);
    if (chosen === 0 || available.includes(0)) throw new DecodeError('version 0 is reserved');
    return { chosen, available };
  },
  encode(writer, { chosen, available }) {
    for (const id of [chosen, ...available]) writer.uint(id, 4);
  },
};

type Name = Exclude<keyof TransportParameters, 'extensions'>;

interface Parameter {
  readonly name: Name;
  readonly serverOnly: boolean;
  readonly codec: ValueCodec<unknown>;
}

function parameter<N extends Name>(
  name: N,
  codec: ValueCodec<NonNullable<TransportParameters[N]>>,
  sender: 'server' | 'any' = 'any',
): Parameter {
  return { name, codec, serverOnly: sender === 'server' };
}

const PARAMETERS = new Map<number | bigint, Parameter>([
  [0x00, parameter('originalDestinationConnectionId', connectionId, 'server')],
  [0x01, parameter('maxIdleTimeoutMs', integer())],
  [0x02, parameter('statelessResetToken', bytes(RESET_TOKEN_BYTES, RESET_TOKEN_BYTES), 'server')],
  [0x03, parameter('maxUdpPayloadSize', integer(1200))],
  [0x04, parameter('initialMaxData', integer())],
  [0x05, parameter('initialMaxStreamDataBidiLocal', integer())],
  [0x06, parameter('initialMaxStreamDataBidiRemote', integer())],
  [0x07, parameter('initialMaxStreamDataUni', integer())],
  [0x08, parameter('initialMaxStreamsBidi', integer(0, 2 ** 60))],
  [0x09, parameter('initialMaxStreamsUni', integer(0, 2 ** 60))],
  [0x0a, parameter('ackDelayExponent', integer(0, 20))],
  [0x0b, parameter('maxAckDelayMs', integer(0, 2 ** 14 - 1))],
  [0x0c, parameter('disableActiveMigration', flag)],
  [0x0d, parameter('preferredAddress', preferredAddress, 'server')],
  [0x0e, parameter('activeConnectionIdLimit', integer(2))],
  [0x0f, parameter('initialSourceConnectionId', connectionId)],
  [0x10, parameter('retrySourceConnectionId', connectionId, 'server')],
  [0x11, parameter('versionInformation', versionInformation)],
  [0x1d, parameter('resetStreamAt', flag)],
  [0x20, parameter('maxDatagramFrameSize', integer())],
  [0xff04de1b, parameter('minAckDelayUs', integer())],
]);

/** Leaves out what has its default value. */
export function encodeTransportParameters(parameters: TransportParameters): Buffer {
  const defaults = defaultTransportParameters();
  const writer = new Writer(Buffer.allocUnsafe(1024));
  const value = new Writer(Buffer.allocUnsafe(256));
  for (const [id, { name, codec }] of PARAMETERS) {
    if (parameters[name] === defaults[name]) continue;
    value.offset = 0;
    codec.encode(value, parameters[name]);
    writer.varint(id).varint(value.offset).bytes(value.written());
  }
  for (const [id, encoded] of parameters.extensions) writer.varint(id).varint(encoded.length).bytes(encoded);
  return writer.written();
}

export function decodeTransportParameters(encoded: Buffer, sender: 'client' | 'server'): TransportParameters {
  const parameters = defaultTransportParameters();
  const reader = new Reader(encoded);
  const seen = new Set<number | bigint>();
  let subject = 'transport parameters';
  try {
    while (reader.remaining > 0) {
      const id = reader.exactVarint();
      const known = PARAMETERS.get(id);
      subject = `transport parameter ${known?.name ?? id.toString()}`;
      const value = new Reader(reader.view(reader.varint()));
      if (seen.has(id)) throw new DecodeError('it stands twice');
      seen.add(id);
      if (known?.serverOnly && sender === 'client') throw new DecodeError('only a server may send it');
      if (known) (parameters as Record<Name, unknown>)[known.name] = known.codec.decode(value);
      else parameters.extensions.set(id, value.copy(value.remaining));
      value.expectEnd();
    }
    subject = 'transport parameter minAckDelayUs';
    if ((parameters.minAckDelayUs ?? 0) > parameters.maxAckDelayMs * 1000) throw new DecodeError('above the maximum');
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    throw new TransportError('TRANSPORT_PARAMETER_ERROR', `${subject}: ${error.message}`);
  }
  return parameters;
}

export function setIntegerExtension(parameters: TransportParameters, id: number, value: number): void {
  parameters.extensions.set(id, new Writer(Buffer.alloc(varintLength(value))).varint(value).written());
}

export function flagExtension(parameters: TransportParameters, id: number): boolean {
  const encoded = parameters.extensions.get(id);
  if (encoded?.length) throw new TransportError('TRANSPORT_PARAMETER_ERROR', `transport parameter ${id} has a value`);
  return encoded !== undefined;
}

export function integerExtension(parameters: TransportParameters, id: number, max: number): number | undefined {
  const encoded = parameters.extensions.get(id);
  if (!encoded) return undefined;
  const value = encoded.length === 1 << (encoded[0] >> 6) ? new Reader(encoded).varint() : Infinity;
  if (value > max) throw new TransportError('TRANSPORT_PARAMETER_ERROR', `transport parameter ${id} is invalid`);
  return value;
}

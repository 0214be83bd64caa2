/** Extension blocks (RFC 8446, section 4.2), and the bodies that have some structure. */
import type { Reader } from '../wire/reader.js';
import { alert } from './alerts.js';
import { decode, readList, readUint16List, readVector, uint, vector } from './codec.js';

export const ExtensionType = {
  server_name: 0,
  supported_groups: 10,
  signature_algorithms: 13,
  application_layer_protocol_negotiation: 16,
  pre_shared_key: 41,
  early_data: 42,
  supported_versions: 43,
  cookie: 44,
  psk_key_exchange_modes: 45,
  key_share: 51,
  quic_transport_parameters: 57,
} as const;

export type ExtensionName = keyof typeof ExtensionType;

const EXTENSION_NAMES = new Map<number, ExtensionName>(
  Object.entries(ExtensionType).map(([name, type]) => [type, name as ExtensionName]),
);

export const TLS_1_3 = 0x0304;
export const PSK_DHE_KE = 1;

/** Bodies to send, in the order of their keys. One that is undefined is left out. */
export type ExtensionBodies = Partial<Record<ExtensionName, Buffer | undefined>>;

export function encodeExtensions(bodies: ExtensionBodies): Buffer {
  const parts: Buffer[] = [];
  for (const name of Object.keys(bodies) as ExtensionName[]) {
    const body = bodies[name];
    if (body) parts.push(uint(2, ExtensionType[name]), uint(2, body.length), body);
  }
  return vector(2, ...parts);
}

/** A block as it was received. */
export class Extensions {
  private readonly bodies = new Map<number, Buffer>();

  static read(reader: Reader): Extensions {
    const block = new Extensions();
    readList(reader, 2, 0, (list) => {
      const type = list.uint16();
      if (block.bodies.has(type)) throw alert('illegal_parameter', `TLS extension ${type} is repeated`);
      block.bodies.set(type, readVector(list, 2));
    });
    return block;
  }

  has(name: ExtensionName): boolean {
    return this.bodies.has(ExtensionType[name]);
  }

  isLast(name: ExtensionName): boolean {
    return [...this.bodies.keys()].at(-1) === ExtensionType[name];
  }

  optional<T>(name: ExtensionName, read: (reader: Reader) => T): T | undefined {
    const body = this.bodies.get(ExtensionType[name]);
    return body && decode(body, read);
  }

  required<T>(name: ExtensionName, read: (reader: Reader) => T): T {
    const body = this.bodies.get(ExtensionType[name]);
    if (!body) throw alert('missing_extension', `the peer sent no ${name} extension`);
    return decode(body, read);
  }

  /** Whether an extension that must have an empty body is there. */
  flag(name: ExtensionName): boolean {
    return this.optional(name, () => true) ?? false;
  }

  /** Refuses an extension that we know and that does not belong in this message. Unknown ones are ignored. */
  checkPlacement(allowed: readonly ExtensionName[]): void {
    for (const type of this.bodies.keys()) {
      const name = EXTENSION_NAMES.get(type);
      if (name && !allowed.includes(name)) throw alert('illegal_parameter', `the ${name} extension is out of place`);
    }
  }

  /** As `checkPlacement`, for a message that may only answer what we requested. */
  checkResponses(allowed: readonly ExtensionName[], requested: readonly ExtensionName[]): void {
    this.checkPlacement(allowed);
    for (const type of this.bodies.keys()) {
      const name = EXTENSION_NAMES.get(type);
      if (!name || !requested.includes(name)) {
        throw alert('unsupported_extension', `the peer sent TLS extension ${name ?? type}, which was not requested`);
      }
    }
  }
}

export const readOpaque = (reader: Reader): Buffer => reader.copy(reader.remaining);
export const readCodePoint = (reader: Reader): number => reader.uint16();
/** The body of supported_groups and of signature_algorithms. */
export const readCodePoints = (reader: Reader): number[] => readUint16List(reader, 2);

/** RFC 6066, section 3. */
const HOST_NAME = 0;

export function encodeServerName(name: string): Buffer {
  return vector(2, uint(1, HOST_NAME), vector(2, Buffer.from(name, 'latin1')));
}

export function readServerName(reader: Reader): string | undefined {
  const entries = readList(reader, 2, 1, (list) => ({ type: list.uint8(), name: readVector(list, 2, 1) }));
  const names = entries.filter(({ type }) => type === HOST_NAME).map(({ name }) => name.toString('latin1'));
  // Applications log this name and build paths from it, so no separator or control character gets through.
  if (names.length > 1 || !names.every((name) => /^[\w:][\w.:-]{0,253}$/.test(name))) {
    throw alert('illegal_parameter', 'the server_name extension does not hold one host name');
  }
  return names.at(0)?.toLowerCase();
}

/** RFC 7301, section 3.1. */
export function encodeProtocols(protocols: readonly string[]): Buffer {
  return vector(2, ...protocols.map((protocol) => vector(1, Buffer.from(protocol))));
}

export function readProtocols(reader: Reader): string[] {
  return readList(reader, 2, 2, (list) => readVector(list, 1, 1).toString());
}

/** RFC 8446, section 4.2.8. */
export interface KeyShareEntry {
  readonly groupId: number;
  readonly keyExchange: Buffer;
}

export function encodeKeyShare({ groupId, keyExchange }: KeyShareEntry): Buffer {
  return Buffer.concat([uint(2, groupId), vector(2, keyExchange)]);
}

export function readKeyShare(reader: Reader): KeyShareEntry {
  return { groupId: reader.uint16(), keyExchange: readVector(reader, 2, 1) };
}

/** RFC 8446, section 4.2.11. */
export interface OfferedPsk {
  readonly identity: Buffer;
  readonly obfuscatedAgeMs: number;
  readonly binder: Buffer;
}

export interface OfferedPsks {
  readonly psks: readonly OfferedPsk[];
  /** The size of the binders list: the tail of the ClientHello that binders do not cover. */
  readonly bindersBytes: number;
}

export function encodeOfferedPsk({ identity, obfuscatedAgeMs, binder }: OfferedPsk): Buffer {
  return Buffer.concat([vector(2, vector(2, identity), uint(4, obfuscatedAgeMs)), vector(2, vector(1, binder))]);
}

export function readOfferedPsks(reader: Reader): OfferedPsks {
  const identities = readList(reader, 2, 7, (list) => ({
    identity: readVector(list, 2, 1),
    obfuscatedAgeMs: list.uint32(),
  }));
  const bindersBytes = reader.remaining;
  const binders = readList(reader, 2, 33, (list) => readVector(list, 1, 32));
  if (binders.length !== identities.length)
    throw alert('illegal_parameter', 'PSK identities and binders do not pair up');
  return { psks: identities.map((identity, index) => ({ ...identity, binder: binders[index] })), bindersBytes };
}

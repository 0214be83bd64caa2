/** Handshake messages (RFC 8446, section 4). Encoders return, and decoders take, a message with its header. */
import { TransportError } from '../errors.js';
import type { Reader } from '../wire/reader.js';
import { alert } from './alerts.js';
import { decode, readList, readUint16List, readVector, uint, uint16Vector, vector } from './codec.js';
import { encodeExtensions, type ExtensionBodies, Extensions, readCodePoints } from './extensions.js';
import { MAX_PEER_CERTIFICATES } from '../limits.js';

export const MessageType = {
  ClientHello: 1,
  ServerHello: 2,
  NewSessionTicket: 4,
  EncryptedExtensions: 8,
  Certificate: 11,
  CertificateRequest: 13,
  CertificateVerify: 15,
  Finished: 20,
  MessageHash: 254,
} as const;

export type MessageName = keyof typeof MessageType;

export const HEADER_BYTES = 4;
export const RANDOM_BYTES = 32;
const LEGACY_VERSION = 0x0303;
const NULL_COMPRESSION = 0;

/** A ServerHello with this random is a HelloRetryRequest (section 4.1.3). */
export const RETRY_RANDOM = Buffer.from('cf21ad74e59a6111be1d8c021e65b891c2a211167abb8c5e079e09e2c8a8339c', 'hex');

/** The only max_early_data_size that QUIC allows (RFC 9001, section 4.6.1). */
const QUIC_EARLY_DATA_SIZE = 0xffff_ffff;

export function encodeMessage(name: MessageName, ...body: readonly Buffer[]): Buffer {
  return Buffer.concat([uint(1, MessageType[name]), vector(3, ...body)]);
}

function decodeBody<T>(message: Buffer, read: (reader: Reader) => T): T {
  return decode(message.subarray(HEADER_BYTES), read);
}

function readLegacyVersion(reader: Reader): void {
  if (reader.uint16() !== LEGACY_VERSION) throw notTls13();
}

/** RFC 9001, section 4.2. */
export function notTls13(): TransportError {
  return alert('protocol_version', 'the peer does not speak TLS 1.3');
}

/** Older versions may omit the block; such a hello earns protocol_version, not decode_error. */
function readHelloExtensions(reader: Reader): Extensions {
  const extensions = reader.remaining > 0 ? Extensions.read(reader) : undefined;
  if (!extensions?.has('supported_versions')) throw notTls13();
  return extensions;
}

export interface ClientHello {
  readonly random: Buffer;
  readonly suiteIds: readonly number[];
  readonly extensions: Extensions;
}

export function encodeClientHello(random: Buffer, suiteIds: readonly number[], extensions: ExtensionBodies): Buffer {
  const compression = vector(1, uint(1, NULL_COMPRESSION));
  const head = [uint(2, LEGACY_VERSION), random, vector(1), uint16Vector(2, suiteIds), compression];
  return encodeMessage('ClientHello', ...head, encodeExtensions(extensions));
}

export function decodeClientHello(message: Buffer): ClientHello {
  return decodeBody(message, (reader) => {
    readLegacyVersion(reader);
    const random = reader.view(RANDOM_BYTES);
    const sessionId = readVector(reader, 1);
    const suiteIds = readUint16List(reader, 2);
    const compression = readVector(reader, 1, 1);
    const extensions = readHelloExtensions(reader);
    if (compression.length !== 1 || compression[0] !== NULL_COMPRESSION) {
      throw alert('illegal_parameter', 'the client offers TLS compression');
    }
    if (sessionId.length > 0) {
      // RFC 9001, section 8.4.
      throw new TransportError('PROTOCOL_VIOLATION', 'the client asks for TLS middlebox compatibility mode');
    }
    return { random, suiteIds, extensions };
  });
}

export interface ServerHello {
  readonly isRetry: boolean;
  readonly suiteId: number;
  readonly extensions: Extensions;
}

export function encodeServerHello(random: Buffer, suiteId: number, extensions: ExtensionBodies): Buffer {
  const head = [uint(2, LEGACY_VERSION), random, vector(1), uint(2, suiteId), uint(1, NULL_COMPRESSION)];
  return encodeMessage('ServerHello', ...head, encodeExtensions(extensions));
}

export function decodeServerHello(message: Buffer): ServerHello {
  return decodeBody(message, (reader) => {
    readLegacyVersion(reader);
    const isRetry = reader.view(RANDOM_BYTES).equals(RETRY_RANDOM);
    const sessionId = readVector(reader, 1);
    const suiteId = reader.uint16();
    const compression = reader.uint8();
    const extensions = readHelloExtensions(reader);
    if (sessionId.length > 0) throw alert('illegal_parameter', 'the server echoes a session ID that was not sent');
    if (compression !== NULL_COMPRESSION) throw alert('illegal_parameter', 'the server chose TLS compression');
    return { isRetry, suiteId, extensions };
  });
}

export function encodeEncryptedExtensions(extensions: ExtensionBodies): Buffer {
  return encodeMessage('EncryptedExtensions', encodeExtensions(extensions));
}

export function decodeEncryptedExtensions(message: Buffer): Extensions {
  return decodeBody(message, (reader) => Extensions.read(reader));
}

/** Only post-handshake authentication has a context, and QUIC forbids that (RFC 9001, section 4.4). */
function readEmptyRequestContext(reader: Reader): void {
  if (readVector(reader, 1).length > 0) throw alert('illegal_parameter', 'certificate_request_context is not empty');
}

export function encodeCertificateRequest(schemeIds: readonly number[]): Buffer {
  const extensions = encodeExtensions({ signature_algorithms: uint16Vector(2, schemeIds) });
  return encodeMessage('CertificateRequest', vector(1), extensions);
}

/** Returns the signature schemes that the server accepts. */
export function decodeCertificateRequest(message: Buffer): number[] {
  return decodeBody(message, (reader) => {
    readEmptyRequestContext(reader);
    const extensions = Extensions.read(reader);
    extensions.checkPlacement(['signature_algorithms', 'server_name']);
    return extensions.required('signature_algorithms', readCodePoints);
  });
}

export function encodeCertificate(chain: readonly Buffer[]): Buffer {
  return encodeMessage('Certificate', vector(1), vector(3, ...chain.flatMap((der) => [vector(3, der), vector(2)])));
}

export function decodeCertificate(message: Buffer): Buffer[] {
  const chain = decodeBody(message, (reader) => {
    readEmptyRequestContext(reader);
    return readList(reader, 3, 0, (list) => {
      const der = readVector(list, 3, 1);
      Extensions.read(list).checkResponses([], []);
      return der;
    });
  });
  if (chain.length > MAX_PEER_CERTIFICATES) {
    const text = `the peer sent ${chain.length} certificates; the limit is ${MAX_PEER_CERTIFICATES}`;
    throw alert('bad_certificate', text, 'CERT_CHAIN_TOO_LONG');
  }
  return chain;
}

export interface CertificateVerify {
  readonly schemeId: number;
  readonly signature: Buffer;
}

export function encodeCertificateVerify({ schemeId, signature }: CertificateVerify): Buffer {
  return encodeMessage('CertificateVerify', uint(2, schemeId), vector(2, signature));
}

export function decodeCertificateVerify(message: Buffer): CertificateVerify {
  return decodeBody(message, (reader) => ({ schemeId: reader.uint16(), signature: readVector(reader, 2) }));
}

export function decodeFinished(message: Buffer, hashBytes: number): Buffer {
  return decodeBody(message, (reader) => reader.view(hashBytes));
}

export interface NewSessionTicket {
  readonly lifetimeSeconds: number;
  readonly ageAddMs: number;
  readonly nonce: Buffer;
  readonly ticket: Buffer;
  readonly allowsEarlyData: boolean;
}

export function encodeNewSessionTicket(fields: NewSessionTicket): Buffer {
  return encodeMessage(
    'NewSessionTicket',
    uint(4, fields.lifetimeSeconds),
    uint(4, fields.ageAddMs),
    vector(1, fields.nonce),
    vector(2, fields.ticket),
    encodeExtensions({ early_data: fields.allowsEarlyData ? uint(4, QUIC_EARLY_DATA_SIZE) : undefined }),
  );
}

export function decodeNewSessionTicket(message: Buffer): NewSessionTicket {
  return decodeBody(message, (reader) => {
    const lifetimeSeconds = reader.uint32();
    const ageAddMs = reader.uint32();
    const nonce = readVector(reader, 1);
    const ticket = readVector(reader, 2, 1);
    const extensions = Extensions.read(reader);
    extensions.checkPlacement(['early_data']);
    const earlyDataSize = extensions.optional('early_data', (body) => body.uint32());
    if (earlyDataSize !== undefined && earlyDataSize !== QUIC_EARLY_DATA_SIZE) {
      throw new TransportError(
        'PROTOCOL_VIOLATION',
        'a session ticket has a max_early_data_size other than 0xffffffff',
      );
    }
    return { lifetimeSeconds, ageAddMs, nonce, ticket, allowsEarlyData: earlyDataSize !== undefined };
  });
}

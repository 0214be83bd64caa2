/** What both ends keep of a handshake in order to resume it, and the format in which a client stores that. */
import { DecodeError, type Reader } from '../wire/reader.js';
import { CIPHER_SUITES, type CipherSuite } from './cipher-suites.js';
import { decode, EMPTY, readUint, readVector, uint, vector } from './codec.js';
import { hmac } from './hmac.js';
import type { PeerIdentity } from './peer-verifier.js';
import { decodeX509 } from './x509/certificate.js';

export interface ResumptionState {
  readonly suite: CipherSuite;
  readonly psk: Buffer;
  readonly alpn: string;
  readonly quicVersionId: number;
  /** By the clock of whoever keeps the state. */
  readonly issuedAtMs: number;
  readonly lifetimeSeconds: number;
  readonly ageAddMs: number;
  readonly peer: PeerIdentity;
}

const TIME_BYTES = 6;

export function isLive({ issuedAtMs, lifetimeSeconds, peer }: ResumptionState, nowMs: number): boolean {
  return nowMs < issuedAtMs + lifetimeSeconds * 1000 && nowMs < peer.expiresAtMs;
}

export function encodeResumptionState(state: ResumptionState): Buffer {
  return Buffer.concat([
    uint(2, state.suite.id),
    state.psk,
    vector(1, Buffer.from(state.alpn)),
    uint(4, state.quicVersionId),
    uint(TIME_BYTES, Math.floor(state.issuedAtMs)),
    uint(4, state.lifetimeSeconds),
    uint(4, state.ageAddMs),
    vector(3, state.peer.certificate?.raw ?? EMPTY),
    vector(2, Buffer.from(state.peer.authorizationError ?? '')),
    uint(TIME_BYTES, Math.floor(state.peer.expiresAtMs)),
  ]);
}

export function readResumptionState(reader: Reader): ResumptionState {
  const suiteId = reader.uint16();
  const suite = CIPHER_SUITES.find(({ id }) => id === suiteId);
  if (!suite) throw new DecodeError('the cipher suite is unknown');
  return {
    suite,
    psk: reader.view(suite.hashBytes),
    alpn: readVector(reader, 1).toString(),
    quicVersionId: reader.uint32(),
    issuedAtMs: readUint(reader, TIME_BYTES),
    lifetimeSeconds: reader.uint32(),
    ageAddMs: reader.uint32(),
    peer: readPeerIdentity(reader),
  };
}

function readPeerIdentity(reader: Reader): PeerIdentity {
  const der = readVector(reader, 3);
  return {
    certificate: der.length > 0 ? decodeX509(der) : undefined,
    authorizationError: readVector(reader, 2).toString() || undefined,
    expiresAtMs: readUint(reader, TIME_BYTES),
  };
}

export interface Session extends ResumptionState {
  readonly ticket: Buffer;
  readonly allowsEarlyData: boolean;
  /** What QUIC asked to keep. */
  readonly resumptionContext: Buffer;
}

const SESSION_FORMAT_VERSION = 1;
const CHECKSUM_BYTES = 32;

/**
 * Covers the settings that the session was made under as well as its bytes. A damaged PSK would otherwise fail every
 * handshake for as long as the session is kept, where a session that is passed over costs nothing.
 */
function checksum(settings: Buffer, body: Buffer): Buffer {
  return hmac('sha256', settings, body);
}

export function encodeSession(session: Session, settings: Buffer): Buffer {
  const body = Buffer.concat([
    uint(1, SESSION_FORMAT_VERSION),
    encodeResumptionState(session),
    vector(2, session.ticket),
    uint(1, Number(session.allowsEarlyData)),
    vector(3, session.resumptionContext),
  ]);
  return Buffer.concat([body, checksum(settings, body)]);
}

/** Returns undefined for a session that is damaged, of another format version, or made under other settings. */
export function decodeSession(stored: Buffer, settings: Buffer): Session | undefined {
  const body = stored.subarray(0, -CHECKSUM_BYTES);
  if (body[0] !== SESSION_FORMAT_VERSION) return undefined;
  if (!checksum(settings, body).equals(stored.subarray(-CHECKSUM_BYTES))) return undefined;
  return decode(body.subarray(1), (reader) => ({
    ...readResumptionState(reader),
    ticket: readVector(reader, 2),
    allowsEarlyData: reader.uint8() === 1,
    resumptionContext: readVector(reader, 3),
  }));
}

import { timingSafeEqual, type X509Certificate } from 'node:crypto';
import { TransportError } from '../errors.js';
import { DecodeError, Reader } from '../wire/reader.js';
import { alert, messageOf } from './alerts.js';
import type { CipherSuite } from './cipher-suites.js';
import type { Signer } from './credentials.js';
import type { CryptoLevel, KeyLevel, TlsHandshake, TlsTransport } from './handshake.js';
import type { KeySchedule, Role } from './key-schedule.js';
import { MessageAssembler } from './message-assembler.js';
import {
  decodeCertificateVerify,
  decodeFinished,
  encodeCertificateVerify,
  encodeMessage,
  type MessageName,
  MessageType,
} from './messages.js';
import type { PeerIdentity } from './peer-verifier.js';
import { signTranscript, verifyTranscript } from './signatures.js';

/**
 * A state of RFC 8446, appendix A: the messages that are awaited, and what to do with each. A handler returns the next
 * state, and passes on as arguments only what that state needs, so that secrets are let go as the handshake proceeds.
 */
export interface State {
  readonly level: CryptoLevel;
  readonly awaits: Partial<Record<MessageName, (message: Buffer) => State>>;
}

/** Nothing more is awaited. */
export const CONNECTED: State = { level: 'application', awaits: {} };

const MESSAGE_NAMES = new Map<number, MessageName>(
  Object.entries(MessageType).map(([name, type]) => [type, name as MessageName]),
);

/** Each of these is the last that its sender says before it hears an answer or changes keys. */
const FLIGHT_ENDS: readonly number[] = [MessageType.ClientHello, MessageType.ServerHello, MessageType.Finished];

const KEY_LOG_LABELS = {
  early: 'EARLY_TRAFFIC_SECRET',
  handshake: 'HANDSHAKE_TRAFFIC_SECRET',
  application: 'TRAFFIC_SECRET_0',
} as const;

/** What client and server share: feeding messages to the state, and the authentication messages of section 4.4. */
export abstract class HandshakeBase implements TlsHandshake {
  alpn: string | undefined;
  servername: string | undefined;
  suite: CipherSuite | undefined;
  group: string | undefined;
  resumed = false;
  earlyDataAccepted = false;

  protected state: State = { level: 'initial', awaits: {} };
  /** Set once the peer has proved that it holds the key, or the PSK that stands for it. */
  protected peer: PeerIdentity | undefined;
  /** In hex. It names the connection in a key log. */
  protected clientRandom = '';
  private readonly peerRole: Role;
  private readonly assembler = new MessageAssembler((type) => this.handlerFor(type));
  private failure: TransportError | undefined;

  constructor(
    private readonly role: Role,
    protected readonly transport: TlsTransport,
  ) {
    this.peerRole = role === 'client' ? 'server' : 'client';
  }

  get peerCertificate(): X509Certificate | undefined {
    return this.peer?.certificate;
  }

  get authorized(): boolean {
    return this.peerCertificate !== undefined && this.authorizationError === undefined;
  }

  get authorizationError(): string | undefined {
    return this.peer?.authorizationError;
  }

  abstract start(): void;

  receive(level: CryptoLevel, bytes: Buffer): void {
    if (this.failure) throw this.failure;
    try {
      for (const input = new Reader(bytes); input.remaining > 0;) this.receiveNext(level, input);
    } catch (error) {
      this.failure = toTransportError(error);
      throw this.failure;
    }
  }

  private receiveNext(level: CryptoLevel, input: Reader): void {
    // Both violations are those of RFC 9001, section 4.1.3.
    if (level !== this.state.level) {
      throw new TransportError(
        'PROTOCOL_VIOLATION',
        `TLS data came at the ${level} level, not at the ${this.state.level} level`,
      );
    }
    const message = this.assembler.next(input);
    if (!message) return;
    if (input.remaining > 0 && FLIGHT_ENDS.includes(message[0])) {
      throw new TransportError('PROTOCOL_VIOLATION', `TLS data follows the last message of the ${level} level`);
    }
    this.state = this.handlerFor(message[0])(message);
  }

  /** KeyUpdate and EndOfEarlyData are awaited in no state, as RFC 9001 demands in sections 6 and 8.3. */
  private handlerFor(type: number): (message: Buffer) => State {
    const name = MESSAGE_NAMES.get(type);
    const handler = name && this.state.awaits[name];
    if (handler) return handler;
    const awaited = Object.keys(this.state.awaits).join(' or ') || 'nothing';
    throw alert(
      'unexpected_message',
      `the ${this.peerRole} sent TLS message ${name ?? type} where ${awaited} was awaited`,
    );
  }

  /** Hands QUIC the secret that protects what `sender` sends. */
  protected install(level: KeyLevel, sender: Role, suite: CipherSuite, secret: Buffer): void {
    this.transport.onKeyLog?.(
      `${sender.toUpperCase()}_${KEY_LOG_LABELS[level]} ${this.clientRandom} ${secret.toString('hex')}\n`,
    );
    this.transport.installSecret(level, sender === this.role ? 'write' : 'read', suite, secret);
  }

  protected installHandshakeSecrets(keys: KeySchedule, sharedSecret: Buffer): void {
    const secrets = keys.deriveHandshakeSecrets(sharedSecret);
    this.install('handshake', this.role, keys.suite, secrets[this.role]);
    this.install('handshake', this.peerRole, keys.suite, secrets[this.peerRole]);
  }

  protected send(level: CryptoLevel, keys: KeySchedule, message: Buffer): void {
    keys.record(message);
    this.transport.sendCrypto(level, message);
  }

  protected sendCertificateAndProof(keys: KeySchedule, { credential, scheme }: Signer): void {
    this.send('handshake', keys, credential.certificateMessage);
    const proof = signTranscript(this.role, keys.transcriptHash(), credential.key, scheme);
    this.send('handshake', keys, encodeCertificateVerify(proof));
  }

  protected sendFinished(keys: KeySchedule): void {
    this.send('handshake', keys, encodeMessage('Finished', keys.finished(this.role)));
  }

  protected checkCertificateVerify(keys: KeySchedule, certificate: X509Certificate, message: Buffer): void {
    verifyTranscript(this.peerRole, keys.transcriptHash(), certificate.publicKey, decodeCertificateVerify(message));
    keys.record(message);
  }

  protected checkFinished(keys: KeySchedule, message: Buffer): void {
    if (!timingSafeEqual(decodeFinished(message, keys.suite.hashBytes), keys.finished(this.peerRole))) {
      throw alert('decrypt_error', `the ${this.peerRole}'s Finished is wrong`);
    }
    keys.record(message);
  }
}

function toTransportError(error: unknown): TransportError {
  if (error instanceof TransportError) return error;
  if (error instanceof DecodeError) return alert('decode_error', `a TLS message is malformed: ${error.message}`);
  return Object.assign(alert('internal_error', `the TLS handshake failed: ${messageOf(error)}`), { cause: error });
}

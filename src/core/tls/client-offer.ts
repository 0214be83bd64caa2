import { alert } from './alerts.js';
import type { CipherSuite } from './cipher-suites.js';
import { EMPTY, readVector, uint, uint16Vector, vector } from './codec.js';
import {
  encodeKeyShare,
  encodeOfferedPsk,
  encodeProtocols,
  encodeServerName,
  type ExtensionBodies,
  type ExtensionName,
  PSK_DHE_KE,
  readCodePoint,
  readKeyShare,
  TLS_1_3,
} from './extensions.js';
import type { TlsTransport } from './handshake.js';
import { type NamedGroup, withPeerShare } from './key-exchange.js';
import { KeySchedule, retryTranscript } from './key-schedule.js';
import { encodeClientHello, RANDOM_BYTES, type ServerHello } from './messages.js';
import type { KeyOffer } from './ml-kem.js';
import { isLive, type Session } from './session.js';
import { ADVERTISED_SCHEME_IDS } from './signatures.js';

/** Each list is in the client's order of preference. */
export interface ClientPreferences {
  /** For the server_name extension. */
  readonly servername: string | undefined;
  readonly protocols: readonly string[];
  readonly suites: readonly CipherSuite[];
  readonly groups: readonly NamedGroup[];
  /** The groups that the first ClientHello has a share for. */
  readonly sharedGroups: readonly NamedGroup[];
  readonly session: Session | undefined;
  readonly earlyData: boolean;
}

/** What a ServerHello settles. */
export interface Agreement {
  /** Has the transcript up to and with the ServerHello. */
  readonly keys: KeySchedule;
  readonly group: NamedGroup;
  readonly sharedSecret: Buffer;
  /** Present if the server resumes it. */
  readonly session: Session | undefined;
}

/** A ClientHello, and the checks that the server's answer keeps to it (RFC 8446, sections 4.1.2 to 4.1.4). */
export class ClientOffer {
  readonly random: Buffer;
  /** The ClientHello to send. */
  message: Buffer = EMPTY;
  /** The names of its extensions. */
  requested: readonly ExtensionName[] = [];
  /** The session under which it offers 0-RTT, if it does. */
  earlySession: Session | undefined;

  private readonly transportParameters: Buffer;
  private session: Session | undefined;
  private shares: readonly { group: NamedGroup; offer: KeyOffer }[];
  private retry: { suite: CipherSuite; transcript: Buffer; cookie: Buffer | undefined } | undefined;

  constructor(
    private readonly preferences: ClientPreferences,
    private readonly transport: TlsTransport,
  ) {
    const { session, suites, protocols } = preferences;
    this.random = transport.randomBytes(RANDOM_BYTES);
    this.transportParameters = transport.localTransportParameters();
    this.shares = preferences.sharedGroups.map((group) => ({ group, offer: group.offer() }));
    const fitsVersion = session?.quicVersionId === transport.originalVersion.id;
    if (
      fitsVersion &&
      isLive(session, transport.wallClockMs()) &&
      suites.some(({ hash }) => hash === session.suite.hash)
    ) {
      this.session = session;
      const isRepeatable = suites.includes(session.suite) && protocols.includes(session.alpn);
      if (preferences.earlyData && session.allowsEarlyData && isRepeatable) this.earlySession = session;
    }
    this.encode();
  }

  /** Turns this into the second ClientHello. */
  applyRetry(hello: ServerHello, message: Buffer): void {
    if (this.retry) throw alert('unexpected_message', 'the server sent a second HelloRetryRequest');
    const suite = this.checkAnswer(hello, ['supported_versions', 'key_share', 'cookie']);
    const groupId = hello.extensions.optional('key_share', readCodePoint);
    const cookie = hello.extensions.optional('cookie', (body) => readVector(body, 2, 1));
    if (groupId === undefined && !cookie) throw alert('illegal_parameter', 'the HelloRetryRequest asks for no change');
    if (groupId !== undefined) {
      const group = this.preferences.groups.find(({ id }) => id === groupId);
      if (!group || this.shares.some((share) => share.group === group)) {
        throw alert(
          'illegal_parameter',
          'the HelloRetryRequest asks for a group that is not offered or already has a share',
        );
      }
      this.shares = [{ group, offer: group.offer() }];
    }
    this.retry = { suite, transcript: retryTranscript(suite, this.message, message), cookie };
    this.earlySession = undefined;
    if (this.session?.suite.hash !== suite.hash) this.session = undefined;
    this.encode();
  }

  accept(hello: ServerHello, message: Buffer): Agreement {
    const suite = this.checkAnswer(hello, ['supported_versions', 'key_share', 'pre_shared_key']);
    const pskIndex = hello.extensions.optional('pre_shared_key', readCodePoint);
    const session = pskIndex === undefined ? undefined : this.session;
    if (session && (pskIndex !== 0 || session.suite.hash !== suite.hash || !hello.extensions.has('key_share'))) {
      throw alert('illegal_parameter', 'the server resumes in a way that was not offered'); // Section 4.2.11.
    }

    const { groupId, keyExchange } = hello.extensions.required('key_share', readKeyShare);
    const share = this.shares.find(({ group }) => group.id === groupId);
    if (!share) throw alert('illegal_parameter', 'the server chose a group for which it got no key share');
    const sharedSecret = withPeerShare(share.group, () => share.offer.finish(keyExchange));
    const keys = this.startKeySchedule(suite, session?.psk).record(this.message).record(message);
    return { keys, group: share.group, sharedSecret, session };
  }

  private checkAnswer({ suiteId, extensions }: ServerHello, allowed: readonly ExtensionName[]): CipherSuite {
    if (extensions.required('supported_versions', readCodePoint) !== TLS_1_3) {
      throw alert('illegal_parameter', 'the server chose a version of TLS that was not offered');
    }
    // A cookie is the one answer that needs no request.
    extensions.checkResponses(allowed, [...this.requested, 'cookie']);
    const suite = (this.retry ? [this.retry.suite] : this.preferences.suites).find(({ id }) => id === suiteId);
    if (!suite) throw alert('illegal_parameter', 'the server chose a cipher suite that was not on offer');
    return suite;
  }

  private startKeySchedule(suite: CipherSuite, psk: Buffer | undefined): KeySchedule {
    return new KeySchedule(suite, psk).record(this.retry?.transcript ?? EMPTY);
  }

  private encode(): void {
    const { servername, protocols, suites, groups } = this.preferences;
    const { session } = this;
    const shares = this.shares.map(({ group, offer }) =>
      encodeKeyShare({ groupId: group.id, keyExchange: offer.share }),
    );
    const extensions: ExtensionBodies = {
      server_name: servername === undefined ? undefined : encodeServerName(servername),
      application_layer_protocol_negotiation: encodeProtocols(protocols),
      supported_versions: uint16Vector(1, [TLS_1_3]),
      supported_groups: uint16Vector(
        2,
        groups.map(({ id }) => id),
      ),
      signature_algorithms: uint16Vector(2, ADVERTISED_SCHEME_IDS),
      psk_key_exchange_modes: vector(1, uint(1, PSK_DHE_KE)),
      quic_transport_parameters: this.transportParameters,
      key_share: vector(2, ...shares),
      cookie: this.retry?.cookie && vector(2, this.retry.cookie),
      early_data: this.earlySession && EMPTY,
      pre_shared_key: session && this.encodeUnboundPsk(session),
    };
    this.requested = (Object.keys(extensions) as ExtensionName[]).filter((name) => extensions[name]);
    this.message = encodeClientHello(
      this.random,
      suites.map(({ id }) => id),
      extensions,
    );
    if (session) this.bind(session);
  }

  private encodeUnboundPsk({ ticket, issuedAtMs, ageAddMs, suite }: Session): Buffer {
    const ageMs = Math.max(0, Math.floor(this.transport.wallClockMs() - issuedAtMs));
    const binder = Buffer.alloc(suite.hashBytes);
    return encodeOfferedPsk({ identity: ticket, obfuscatedAgeMs: (ageMs + ageAddMs) >>> 0, binder });
  }

  /** The binder ends the message, behind three bytes of lengths, and covers all before those (section 4.2.11.2). */
  private bind({ suite, psk }: Session): void {
    const binderOffset = this.message.length - suite.hashBytes;
    this.startKeySchedule(suite, psk)
      .binder(this.message.subarray(0, binderOffset - 3))
      .copy(this.message, binderOffset);
  }
}

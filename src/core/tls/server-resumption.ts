import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import { alert, invalidOption } from './alerts.js';
import type { CipherSuite } from './cipher-suites.js';
import { EMPTY } from './codec.js';
import type { OfferedPsk } from './extensions.js';
import type { TlsTransport } from './handshake.js';
import { KeySchedule, ticketPsk } from './key-schedule.js';
import { MAX_PSK_IDENTITIES, MAX_SESSION_SECONDS, MAX_TICKET_BYTES } from '../limits.js';
import { encodeNewSessionTicket } from './messages.js';
import type { PeerIdentity } from './peer-verifier.js';
import { ReplayGuard } from './replay-guard.js';
import type { Negotiation } from './server-negotiation.js';
import { isLive } from './session.js';
import { type Ticket, TICKET_SALT_BYTES, TicketSealer } from './tickets.js';

export interface ResumptionOptions {
  /** Accept 0-RTT data. */
  earlyData?: boolean | undefined;
  /** 48 secret bytes. Servers that share them resume each other's sessions. Random by default. */
  ticketKeys?: Buffer | undefined;
  /** How long a session can be resumed, in seconds: two hours by default, a week at most, and 0 for no sessions. */
  sessionTimeout?: number | undefined;
}

/** A ticket that the client has proved to be its own. */
export interface Resumption {
  readonly index: number;
  readonly psk: OfferedPsk;
  readonly ticket: Ticket;
  /** Has the transcript up to, and without, the ClientHello. */
  readonly keys: KeySchedule;
}

/** What a ticket records of the handshake that earns it. */
export interface TicketSubject {
  readonly suite: CipherSuite;
  readonly alpn: string;
  readonly servername: string | undefined;
  readonly peer: PeerIdentity;
}

export const TICKET_KEYS_BYTES = 48;
const DEFAULT_SESSION_SECONDS = 7200;

/** Issues a server's tickets, and judges those that come back. */
export class ServerResumption {
  private readonly sealer: TicketSealer;
  private readonly lifetimeSeconds: number;
  private readonly replayGuard: ReplayGuard | undefined;
  /** Only this instance knows which ClientHellos it has seen, so its tickets are good for 0-RTT nowhere else. */
  private readonly instanceId = randomBytes(16);

  /** `settings` stands for how clients are authenticated: a ticket from a laxer server is not accepted. */
  constructor(options: ResumptionOptions, settings: Buffer) {
    const { ticketKeys = randomBytes(TICKET_KEYS_BYTES), sessionTimeout = DEFAULT_SESSION_SECONDS } = options;
    if (!(ticketKeys instanceof Uint8Array) || ticketKeys.length !== TICKET_KEYS_BYTES) {
      throw invalidOption(`ticketKeys must be a Buffer of ${TICKET_KEYS_BYTES} bytes`);
    }
    if (!Number.isInteger(sessionTimeout) || sessionTimeout < 0 || sessionTimeout > MAX_SESSION_SECONDS) {
      throw invalidOption(`sessionTimeout must be a whole number of seconds from 0 to ${MAX_SESSION_SECONDS}`);
    }
    this.sealer = new TicketSealer(ticketKeys, settings);
    this.lifetimeSeconds = sessionTimeout;
    this.replayGuard = options.earlyData === true ? new ReplayGuard() : undefined;
  }

  /** Returns a NewSessionTicket, unless this connection is not to be resumed. */
  issue(transport: TlsTransport, subject: TicketSubject, resumptionSecret: Buffer): Buffer | undefined {
    const { suite, alpn, servername = '', peer } = subject;
    const issuedAtMs = transport.wallClockMs();
    const lifetimeSeconds = Math.min(this.lifetimeSeconds, Math.floor((peer.expiresAtMs - issuedAtMs) / 1000));
    if (lifetimeSeconds <= 0) return undefined;

    const random = transport.randomBytes(4 + TICKET_SALT_BYTES);
    const ageAddMs = random.readUInt32BE();
    const allowsEarlyData = this.replayGuard !== undefined;
    const earlyDataScope = allowsEarlyData ? this.earlyDataScope(transport) : EMPTY;
    // A connection gets one ticket, so an empty nonce is unique.
    const psk = ticketPsk(suite, resumptionSecret, EMPTY);
    const quicVersionId = transport.negotiatedVersion.id;
    const ticket = this.sealer.seal(
      { suite, psk, alpn, quicVersionId, issuedAtMs, lifetimeSeconds, ageAddMs, peer, servername, earlyDataScope },
      random.subarray(4),
    );
    if (ticket.length > MAX_TICKET_BYTES) return undefined;
    return encodeNewSessionTicket({ lifetimeSeconds, ageAddMs, nonce: EMPTY, ticket, allowsEarlyData });
  }

  /** Takes the first usable ticket of a ClientHello (RFC 8446, section 4.2.11). */
  select(
    transport: TlsTransport,
    hello: Negotiation,
    message: Buffer,
    earlierTranscript: Buffer,
  ): Resumption | undefined {
    const { offeredPsks, suite, servername = '' } = hello;
    if (!offeredPsks) return undefined;
    const nowMs = transport.wallClockMs();
    for (const [index, psk] of offeredPsks.psks.slice(0, MAX_PSK_IDENTITIES).entries()) {
      const ticket = this.sealer.open(psk.identity);
      if (ticket?.suite.hash !== suite.hash || ticket.servername !== servername) continue;
      if (ticket.quicVersionId !== transport.originalVersion.id) continue;
      if (!isLive(ticket, nowMs) || nowMs >= ticket.issuedAtMs + this.lifetimeSeconds * 1000) continue;

      const keys = new KeySchedule(suite, ticket.psk).record(earlierTranscript);
      const binder = keys.binder(message.subarray(0, -offeredPsks.bindersBytes));
      if (binder.length !== psk.binder.length || !timingSafeEqual(binder, psk.binder)) {
        throw alert('decrypt_error', "the client's PSK binder is wrong");
      }
      return { index, psk, ticket, keys };
    }
    return undefined;
  }

  /** RFC 8446, section 4.2.10 and RFC 9001, section 4.6.3. */
  admitEarlyData(transport: TlsTransport, hello: Negotiation, { index, psk, ticket }: Resumption): boolean {
    if (!this.replayGuard || !hello.offersEarlyData || index !== 0) return false;
    if (ticket.suite !== hello.suite || ticket.alpn !== hello.alpn) return false;
    if (!ticket.earlyDataScope.equals(this.earlyDataScope(transport))) return false;
    const ageMs = (psk.obfuscatedAgeMs - ticket.ageAddMs) >>> 0;
    return this.replayGuard.admit(psk.binder, ticket.issuedAtMs + ageMs, transport.wallClockMs());
  }

  private earlyDataScope(transport: TlsTransport): Buffer {
    return createHash('sha256').update(this.instanceId).update(transport.resumptionContext()).digest();
  }
}

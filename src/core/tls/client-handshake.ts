import type { X509Certificate } from 'node:crypto';
import { TransportError } from '../errors.js';
import { alert } from './alerts.js';
import { type Agreement, ClientOffer, type ClientPreferences } from './client-offer.js';
import { chooseSigner, type Credential } from './credentials.js';
import { type Extensions, readOpaque, readProtocols } from './extensions.js';
import { HandshakeBase, type State } from './handshake-base.js';
import type { TlsTransport } from './handshake.js';
import { KeySchedule, ticketPsk } from './key-schedule.js';
import { MAX_SESSION_SECONDS, MAX_SESSIONS_PER_CONNECTION, MAX_TICKET_BYTES } from '../limits.js';
import {
  decodeCertificate,
  decodeCertificateRequest,
  decodeEncryptedExtensions,
  decodeNewSessionTicket,
  decodeServerHello,
  encodeCertificate,
} from './messages.js';
import type { PeerIdentity, PeerVerifier } from './peer-verifier.js';
import { encodeSession, type ResumptionState } from './session.js';

export interface ClientSettings extends ClientPreferences {
  readonly verifier: PeerVerifier;
  readonly credentials: readonly Credential[];
  /** Stands for all that a stored session must have in common with this connection. */
  readonly sessionSettings: Buffer;
}

/** What is kept while the server's flight arrives. */
interface Flight {
  readonly keys: KeySchedule;
  readonly alpn: string;
  /** The signature schemes of the CertificateRequest, if one came. */
  readonly requestedSchemeIds?: readonly number[];
}

/** The client's states (RFC 8446, appendix A.1). */
export class ClientHandshake extends HandshakeBase {
  constructor(
    private readonly settings: ClientSettings,
    transport: TlsTransport,
  ) {
    super('client', transport);
    this.servername = settings.servername;
  }

  start(): void {
    const offer = new ClientOffer(this.settings, this.transport);
    this.clientRandom = offer.random.toString('hex');
    this.state = this.awaitServerHello(offer);
    this.transport.sendCrypto('initial', offer.message);

    if (!offer.earlySession) return;
    const { suite, psk, alpn, resumptionContext } = offer.earlySession;
    // The application needs to know which protocol to speak in 0-RTT.
    this.alpn = alpn;
    this.transport.onEarlyDataOffered(resumptionContext);
    this.install('early', 'client', suite, new KeySchedule(suite, psk).record(offer.message).deriveEarlySecret());
  }

  private awaitServerHello(offer: ClientOffer): State {
    const onServerHello = (message: Buffer): State => {
      const hello = decodeServerHello(message);
      if (hello.isRetry) {
        const offeredEarlyData = offer.earlySession !== undefined;
        offer.applyRetry(hello, message);
        if (offeredEarlyData) this.transport.onEarlyDataRejected();
        this.transport.sendCrypto('initial', offer.message);
        return this.awaitServerHello(offer);
      }
      const agreement = offer.accept(hello, message);
      this.suite = agreement.keys.suite;
      this.group = agreement.group.name;
      this.resumed = agreement.session !== undefined;
      this.installHandshakeSecrets(agreement.keys, agreement.sharedSecret);
      return this.awaitEncryptedExtensions(offer, agreement);
    };
    return { level: 'initial', awaits: { ServerHello: onServerHello } };
  }

  private awaitEncryptedExtensions({ requested, earlySession }: ClientOffer, { keys, session }: Agreement): State {
    const onEncryptedExtensions = (message: Buffer): State => {
      const extensions = decodeEncryptedExtensions(message);
      extensions.checkResponses(
        [
          'server_name',
          'supported_groups',
          'application_layer_protocol_negotiation',
          'quic_transport_parameters',
          'early_data',
        ],
        requested,
      );
      const transportParameters = extensions.required('quic_transport_parameters', readOpaque);
      const alpn = this.readProtocol(extensions);
      const earlyDataAccepted = extensions.flag('early_data');
      if (earlyDataAccepted && (session?.suite !== keys.suite || session.alpn !== alpn)) {
        throw alert('illegal_parameter', "the server accepts 0-RTT on other terms than the session's"); // Section 4.2.10.
      }
      keys.record(message);

      this.alpn = alpn;
      this.earlyDataAccepted = earlyDataAccepted;
      if (earlySession && !earlyDataAccepted) this.transport.onEarlyDataRejected();
      this.transport.onPeerTransportParameters(transportParameters);
      return session
        ? this.awaitFinished({ keys, alpn }, session.peer)
        : this.awaitCertificateOrRequest({ keys, alpn });
    };
    return { level: 'handshake', awaits: { EncryptedExtensions: onEncryptedExtensions } };
  }

  /** RFC 9001, section 8.1. */
  private readProtocol(extensions: Extensions): string {
    const chosen = extensions.optional('application_layer_protocol_negotiation', readProtocols) ?? [];
    const { protocols } = this.settings;
    if (chosen.length === 1 && protocols.includes(chosen[0])) return chosen[0];
    throw alert(
      'no_application_protocol',
      `the server chose none of the application protocols ${protocols.join(', ')}`,
    );
  }

  private awaitCertificateOrRequest(flight: Flight): State {
    const onCertificateRequest = (message: Buffer): State => {
      const requestedSchemeIds = decodeCertificateRequest(message);
      flight.keys.record(message);
      return this.awaitCertificate({ ...flight, requestedSchemeIds });
    };
    return {
      level: 'handshake',
      awaits: { ...this.awaitCertificate(flight).awaits, CertificateRequest: onCertificateRequest },
    };
  }

  private awaitCertificate(flight: Flight): State {
    const onCertificate = (message: Buffer): State => {
      const chain = decodeCertificate(message);
      if (chain.length === 0) throw alert('decode_error', 'the server sent no certificate'); // Section 4.4.2.4.
      flight.keys.record(message);
      return this.awaitCertificateVerify(flight, this.settings.verifier.verify(chain, this.transport.wallClockMs()));
    };
    return { level: 'handshake', awaits: { Certificate: onCertificate } };
  }

  private awaitCertificateVerify(flight: Flight, peer: PeerIdentity & { certificate: X509Certificate }): State {
    const onCertificateVerify = (message: Buffer): State => {
      this.checkCertificateVerify(flight.keys, peer.certificate, message);
      return this.awaitFinished(flight, peer);
    };
    return { level: 'handshake', awaits: { CertificateVerify: onCertificateVerify } };
  }

  private awaitFinished({ keys, alpn, requestedSchemeIds }: Flight, peer: PeerIdentity): State {
    const onFinished = (message: Buffer): State => {
      const { suite } = keys;
      this.checkFinished(keys, message);
      this.peer = peer;
      const secrets = keys.deriveApplicationSecrets();

      if (requestedSchemeIds) {
        const signer = chooseSigner(this.settings.credentials, requestedSchemeIds);
        if (signer) this.sendCertificateAndProof(keys, signer);
        else this.send('handshake', keys, encodeCertificate([]));
      }
      this.sendFinished(keys);
      this.install('application', 'server', suite, secrets.server);
      this.install('application', 'client', suite, secrets.client);
      this.transport.onHandshakeComplete();
      return this.awaitNewSessionTicket({ suite, alpn, peer }, keys.deriveResumptionSecret());
    };
    return { level: 'handshake', awaits: { Finished: onFinished } };
  }

  private awaitNewSessionTicket(
    { suite, alpn, peer }: Pick<ResumptionState, 'suite' | 'alpn' | 'peer'>,
    resumptionSecret: Buffer,
  ): State {
    let sessionCount = 0;
    const onNewSessionTicket = (message: Buffer): State => {
      const { nonce, ticket, lifetimeSeconds, ageAddMs, allowsEarlyData } = decodeNewSessionTicket(message);
      const isUsable = lifetimeSeconds > 0 && ticket.length <= MAX_TICKET_BYTES;
      if (!isUsable || sessionCount === MAX_SESSIONS_PER_CONNECTION) return this.state;
      sessionCount++;
      const session = {
        suite,
        alpn,
        peer,
        ticket,
        ageAddMs,
        allowsEarlyData,
        lifetimeSeconds: Math.min(lifetimeSeconds, MAX_SESSION_SECONDS),
        quicVersionId: this.transport.negotiatedVersion.id,
        issuedAtMs: this.transport.wallClockMs(),
        psk: ticketPsk(suite, resumptionSecret, nonce),
        resumptionContext: this.transport.resumptionContext(),
      };
      this.transport.onSession(encodeSession(session, this.settings.sessionSettings));
      return this.state;
    };
    return {
      level: 'application',
      awaits: { NewSessionTicket: onNewSessionTicket, CertificateRequest: refuseLateRequest },
    };
  }
}

/** RFC 9001, section 4.4. */
function refuseLateRequest(): never {
  throw new TransportError('PROTOCOL_VIOLATION', 'the server asked for a certificate after the handshake');
}

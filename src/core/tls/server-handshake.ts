import type { X509Certificate } from 'node:crypto';
import { alert } from './alerts.js';
import { EMPTY, uint } from './codec.js';
import { chooseSigner, type Credential, type Signer } from './credentials.js';
import { encodeKeyShare, encodeProtocols, TLS_1_3 } from './extensions.js';
import { CONNECTED, HandshakeBase, type State } from './handshake-base.js';
import type { TlsTransport } from './handshake.js';
import { withPeerShare } from './key-exchange.js';
import { KeySchedule, retryTranscript } from './key-schedule.js';
import {
  decodeCertificate,
  decodeClientHello,
  encodeCertificateRequest,
  encodeEncryptedExtensions,
  encodeServerHello,
  RANDOM_BYTES,
  RETRY_RANDOM,
} from './messages.js';
import { anonymousPeer, type PeerIdentity, type PeerVerifier } from './peer-verifier.js';
import { negotiate, type Negotiation, type ServerPreferences } from './server-negotiation.js';
import type { ServerResumption } from './server-resumption.js';
import { ADVERTISED_SCHEME_IDS } from './signatures.js';

export interface ServerSettings extends ServerPreferences {
  /** Present where clients are asked for a certificate. */
  readonly clientVerifier: PeerVerifier | undefined;
  readonly resumption: ServerResumption;
  credentialsFor(servername: string | undefined): readonly Credential[];
}

/** What is kept between the server's flight and the client's Finished. */
interface Flight {
  readonly keys: KeySchedule;
  readonly clientApplicationSecret: Buffer;
  readonly alpn: string;
  readonly wantsTickets: boolean;
}

/** The server's states (RFC 8446, appendix A.2). */
export class ServerHandshake extends HandshakeBase {
  constructor(
    private readonly settings: ServerSettings,
    transport: TlsTransport,
  ) {
    super('server', transport);
    this.state = this.awaitClientHello();
  }

  start(): void {
    // The client speaks first.
  }

  private awaitClientHello(): State {
    const onClientHello = (message: Buffer): State => {
      const hello = this.readClientHello(message);
      // A second ClientHello has to repeat these, and the transcript authenticates the first.
      this.transport.onPeerTransportParameters(hello.transportParameters);
      if (hello.keyShare) return this.answer(hello, hello.keyShare, message, EMPTY);

      const retry = encodeServerHello(RETRY_RANDOM, hello.suite.id, {
        supported_versions: uint(2, TLS_1_3),
        key_share: uint(2, hello.group.id),
      });
      this.transport.sendCrypto('initial', retry);
      return this.awaitSecondClientHello(hello, retryTranscript(hello.suite, message, retry));
    };
    return { level: 'initial', awaits: { ClientHello: onClientHello } };
  }

  /** Section 4.1.2. */
  private awaitSecondClientHello({ suite, group, alpn, servername }: Negotiation, transcript: Buffer): State {
    const onClientHello = (message: Buffer): State => {
      const hello = this.readClientHello(message);
      const isUnchanged = hello.suite === suite && hello.alpn === alpn && hello.servername === servername;
      if (!isUnchanged || hello.group !== group || !hello.keyShare || hello.offersEarlyData) {
        throw alert('illegal_parameter', 'the second ClientHello is not what the HelloRetryRequest asked for');
      }
      return this.answer(hello, hello.keyShare, message, transcript);
    };
    return { level: 'initial', awaits: { ClientHello: onClientHello } };
  }

  private readClientHello(message: Buffer): Negotiation {
    const clientHello = decodeClientHello(message);
    const hello = negotiate(clientHello, this.settings);
    this.clientRandom = clientHello.random.toString('hex');
    this.suite = hello.suite;
    this.group = hello.group.name;
    this.alpn = hello.alpn;
    this.servername = hello.servername;
    return hello;
  }

  /** Sends the server's flight, from ServerHello to Finished. */
  private answer(hello: Negotiation, keyShare: Buffer, message: Buffer, earlierTranscript: Buffer): State {
    const { settings, transport } = this;
    const { suite, group, alpn, wantsTickets } = hello;
    const nowMs = transport.wallClockMs();
    const resumption = settings.resumption.select(transport, hello, message, earlierTranscript);
    const signer = resumption ? undefined : this.chooseSigner(hello);
    const verifier = resumption ? undefined : settings.clientVerifier;
    const exchange = withPeerShare(group, () => group.answer(keyShare));
    const keys = (resumption?.keys ?? new KeySchedule(suite).record(earlierTranscript)).record(message);

    if (resumption) {
      this.resumed = true;
      this.peer = resumption.ticket.peer;
      this.earlyDataAccepted = settings.resumption.admitEarlyData(transport, hello, resumption);
      if (this.earlyDataAccepted) this.install('early', 'client', suite, keys.deriveEarlySecret());
    }

    const serverHello = encodeServerHello(transport.randomBytes(RANDOM_BYTES), suite.id, {
      supported_versions: uint(2, TLS_1_3),
      key_share: encodeKeyShare({ groupId: group.id, keyExchange: exchange.share }),
      pre_shared_key: resumption && uint(2, resumption.index),
    });
    this.send('initial', keys, serverHello);
    this.installHandshakeSecrets(keys, exchange.secret);

    const encryptedExtensions = encodeEncryptedExtensions({
      // RFC 6066, section 3: acknowledged where it had a say in the choice of certificate.
      server_name: signer && hello.servername !== undefined ? EMPTY : undefined,
      application_layer_protocol_negotiation: encodeProtocols([alpn]),
      quic_transport_parameters: transport.localTransportParameters(),
      early_data: this.earlyDataAccepted ? EMPTY : undefined,
    });
    this.send('handshake', keys, encryptedExtensions);
    if (verifier) this.send('handshake', keys, encodeCertificateRequest(ADVERTISED_SCHEME_IDS));
    if (signer) this.sendCertificateAndProof(keys, signer);
    this.sendFinished(keys);

    const secrets = keys.deriveApplicationSecrets();
    this.install('application', 'server', suite, secrets.server);
    const flight = { keys, clientApplicationSecret: secrets.client, alpn, wantsTickets };
    return verifier
      ? this.awaitCertificate(flight, verifier)
      : this.awaitFinished(flight, this.peer ?? anonymousPeer(nowMs));
  }

  private chooseSigner({ servername, schemeIds }: Negotiation): Signer {
    if (!schemeIds) throw alert('missing_extension', 'the client sent no signature_algorithms extension');
    const signer = chooseSigner(this.settings.credentialsFor(servername), schemeIds);
    if (!signer) throw alert('handshake_failure', "the client accepts no signature that the server's key can make");
    return signer;
  }

  private awaitCertificate(flight: Flight, verifier: PeerVerifier): State {
    const onCertificate = (message: Buffer): State => {
      const chain = decodeCertificate(message);
      const nowMs = this.transport.wallClockMs();
      flight.keys.record(message);
      if (chain.length > 0) return this.awaitCertificateVerify(flight, verifier.verify(chain, nowMs));
      if (verifier.rejectsUnauthorized) throw alert('certificate_required', 'the server requires a client certificate');
      return this.awaitFinished(flight, anonymousPeer(nowMs));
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

  private awaitFinished({ keys, clientApplicationSecret, alpn, wantsTickets }: Flight, peer: PeerIdentity): State {
    const onFinished = (message: Buffer): State => {
      const { transport, servername } = this;
      this.checkFinished(keys, message);
      this.peer = peer;
      // Not before now: RFC 9001, section 5.7.
      this.install('application', 'client', keys.suite, clientApplicationSecret);
      transport.onHandshakeComplete();

      if (wantsTickets) {
        const subject = { suite: keys.suite, alpn, servername, peer };
        const ticket = this.settings.resumption.issue(transport, subject, keys.deriveResumptionSecret());
        if (ticket) transport.sendCrypto('application', ticket);
      }
      return CONNECTED;
    };
    return { level: 'handshake', awaits: { Finished: onFinished } };
  }
}

import type { X509Certificate } from 'node:crypto';
import type { CipherSuite } from './cipher-suites.js';

/** The levels at which CRYPTO frames travel (RFC 9001, section 4.1.4). */
export type CryptoLevel = 'initial' | 'handshake' | 'application';
export type KeyLevel = 'early' | 'handshake' | 'application';

/** What QUIC offers to TLS (RFC 9001, section 4.1). Any of these may throw a TransportError, which passes through. */
export interface TlsTransport {
  /** A ticket belongs to the negotiated version, and is good for connections that start in it (RFC 9369, section 5). */
  readonly originalVersion: { readonly id: number };
  readonly negotiatedVersion: { readonly id: number };
  randomBytes(length: number): Buffer;
  /** Unix time, for certificates and tickets. */
  wallClockMs(): number;
  sendCrypto(level: CryptoLevel, bytes: Buffer): void;
  installSecret(level: KeyLevel, direction: 'read' | 'write', suite: CipherSuite, secret: Buffer): void;
  /** Our quic_transport_parameters. A server is asked after `onPeerTransportParameters`. */
  localTransportParameters(): Buffer;
  /** A server hears this before it sends or installs anything for that ClientHello, and only once. */
  onPeerTransportParameters(encoded: Buffer): void;
  /**
   * What QUIC keeps with a ticket. A client stores it in the session and gets it back in `onEarlyDataOffered`.
   * A server seals it in the ticket, and accepts 0-RTT only while it is unchanged (RFC 9000, section 7.4.1).
   */
  resumptionContext(): Buffer;
  /** Client: the ClientHello offers 0-RTT. Called before the early secret is installed. */
  onEarlyDataOffered(resumptionContext: Buffer): void;
  /** Client: the server declined the 0-RTT that was offered. Called before the application secrets are installed. */
  onEarlyDataRejected(): void;
  /** Our Finished is sent and the peer's is verified. Only now does a server install the application read secret. */
  onHandshakeComplete(): void;
  /** Client: a session to resume with, in the stored format. */
  onSession(session: Buffer): void;
  /** One line in the SSLKEYLOGFILE format, with its newline. Absent when nobody listens. */
  onKeyLog?: ((line: string) => void) | undefined;
}

/** One end of a TLS 1.3 handshake. Failures are thrown as a TransportError with the alert's code. */
export interface TlsHandshake {
  /** A client sends its ClientHello; a server does nothing. */
  start(): void;
  /** Takes the next bytes of a level's CRYPTO stream, cut anywhere. They are the handshake's to keep. */
  receive(level: CryptoLevel, bytes: Buffer): void;
  readonly alpn: string | undefined;
  readonly servername: string | undefined;
  readonly suite: CipherSuite | undefined;
  /** The name of the key exchange group, such as `X25519`. */
  readonly group: string | undefined;
  readonly peerCertificate: X509Certificate | undefined;
  /** Whether `peerCertificate` is trusted. Only with `rejectUnauthorized: false` may a handshake end with one that is not. */
  readonly authorized: boolean;
  /** The code of the check that `peerCertificate` failed, such as `CERT_HAS_EXPIRED`. */
  readonly authorizationError: string | undefined;
  readonly resumed: boolean;
  readonly earlyDataAccepted: boolean;
}

import { invalidOption } from './alerts.js';
import { EMPTY } from './codec.js';
import { type CertificateOptions, type Credential, loadCredentials } from './credentials.js';
import type { TlsHandshake, TlsTransport } from './handshake.js';
import { NAMED_GROUPS } from './key-exchange.js';
import { normalizeHostName, parseAlpn, parseCiphers, parseGroups } from './options.js';
import { PeerVerifier, type TrustOptions } from './peer-verifier.js';
import { ServerHandshake, type ServerSettings } from './server-handshake.js';
import { type ResumptionOptions, ServerResumption } from './server-resumption.js';

export type { CertificateOptions };

export interface ServerTlsOptions extends CertificateOptions, TrustOptions, ResumptionOptions {
  /** The application protocols that the server speaks, the preferred one first. */
  alpn: string | readonly string[];
  /** Ask clients for a certificate, and check it against `ca`. */
  requestCert?: boolean | undefined;
  /** Cipher suites, separated by colons, the preferred one first. */
  ciphers?: string | undefined;
  /** Key exchange groups, separated by colons, the preferred one first. */
  ecdhCurve?: string | undefined;
}

/** What the handshakes of one server share. */
export class ServerContext {
  private readonly settings: ServerSettings;
  private readonly credentialsByName = new Map<string, readonly Credential[]>();
  private defaultCredentials: readonly Credential[];

  constructor(options: ServerTlsOptions, defaultRoots: () => readonly string[]) {
    const { ca, rejectUnauthorized, requestCert } = options;
    const clientVerifier = requestCert
      ? new PeerVerifier({ ca, rejectUnauthorized }, undefined, defaultRoots)
      : undefined;
    clientVerifier?.prepare();
    this.defaultCredentials = loadCredentials(options);
    this.settings = {
      protocols: parseAlpn(options.alpn),
      suites: parseCiphers(options.ciphers),
      groups: parseGroups(options.ecdhCurve) ?? NAMED_GROUPS,
      clientVerifier,
      resumption: new ServerResumption(options, clientVerifier?.fingerprint ?? EMPTY),
      credentialsFor: (servername) => this.credentialsFor(servername),
    };
  }

  /** Replaces the default certificate for handshakes to come. If it throws, the old one stays. */
  setSecureContext(options: CertificateOptions): void {
    this.defaultCredentials = loadCredentials(options);
  }

  /** Sets or replaces the certificate for clients that ask for `hostname`, in which a leading `*` stands for one label. */
  addContext(hostname: string, options: CertificateOptions): void {
    const name = typeof hostname === 'string' ? normalizeHostName(hostname) : '';
    if (!/^(\*|[\w-]+)(\.[\w-]+)*$/.test(name))
      throw invalidOption('hostname must be a name such as example.net or *.example.net');
    this.credentialsByName.set(name, loadCredentials(options));
  }

  createHandshake(transport: TlsTransport): TlsHandshake {
    return new ServerHandshake(this.settings, transport);
  }

  private credentialsFor(servername: string | undefined): readonly Credential[] {
    if (servername === undefined) return this.defaultCredentials;
    const name = normalizeHostName(servername);
    const { credentialsByName } = this;
    return credentialsByName.get(name) ?? credentialsByName.get(name.replace(/^[^.]+/, '*')) ?? this.defaultCredentials;
  }
}

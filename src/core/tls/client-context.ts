import { hash } from 'node:crypto';
import { isAddress } from '../address.js';
import { printable } from '../errors.js';
import { invalidOption } from './alerts.js';
import { ClientHandshake, type ClientSettings } from './client-handshake.js';
import type { ClientPreferences } from './client-offer.js';
import { type CertificateOptions, loadCredentials } from './credentials.js';
import type { TlsHandshake, TlsTransport } from './handshake.js';
import { NAMED_GROUPS, X25519MLKEM768 } from './key-exchange.js';
import { hasNativeMlKem } from './ml-kem.js';
import { normalizeHostName, parseAlpn, parseCiphers, parseGroups } from './options.js';
import { PeerVerifier, type ServerTrustOptions } from './peer-verifier.js';
import { decodeSession, type Session } from './session.js';

export interface ClientTlsOptions extends ServerTrustOptions, Partial<CertificateOptions> {
  /** The application protocols to offer. */
  alpn: string | readonly string[];
  /** The name to ask for and to find in the certificate, in place of the host. With `''`, none is sent. */
  servername?: string | undefined;
  /** Cipher suites, separated by colons. */
  ciphers?: string | undefined;
  /** Key exchange groups, separated by colons. The first gets a key share. */
  ecdhCurve?: string | undefined;
  /** A session to resume. One that does not fit this connection is passed over. */
  session?: Buffer | undefined;
  /** Send 0-RTT data, if the session allows it. */
  earlyData?: boolean | undefined;
}

/** What a client's attempts to reach one server share. */
export class ClientContext {
  private readonly settings: ClientSettings;

  constructor(options: ClientTlsOptions, host: string, defaultRoots: () => readonly string[]) {
    const { servername = host } = options;
    const name = parseServerName(servername === '' ? host : servername);
    const verifier = new PeerVerifier(options, name, defaultRoots);
    const credentials = options.cert === undefined && options.key === undefined ? [] : loadCredentials(options);

    // A resumed session speaks for the certificates that both ends showed when it began.
    const shown = credentials.map(({ certificateMessage }) => certificateMessage);
    const sessionSettings = hash('sha256', Buffer.concat([verifier.fingerprint, ...shown]), 'buffer');
    const session = parseSession(options.session, sessionSettings);

    this.settings = {
      // An address is not a server name (RFC 6066, section 3).
      servername: servername === '' || isAddress(name) ? undefined : name,
      protocols: parseAlpn(options.alpn),
      suites: parseCiphers(options.ciphers),
      ...chooseGroups(options.ecdhCurve),
      session: session && verifier.stillAccepts(session.peer) ? session : undefined,
      earlyData: options.earlyData === true,
      verifier,
      credentials,
      sessionSettings,
    };
  }

  /** The QUIC version in which a connection must start in order to resume the session. */
  get sessionVersionId(): number | undefined {
    return this.settings.session?.quicVersionId;
  }

  /** Loads what checking the server's certificate will need. Best called while the first packet is on its way. */
  prepare(): void {
    this.settings.verifier.prepare();
  }

  createHandshake(transport: TlsTransport): TlsHandshake {
    return new ClientHandshake(this.settings, transport);
  }
}

function parseServerName(text: unknown): string {
  if (typeof text !== 'string') throw invalidOption('the host and servername must be strings');
  // Brackets come from a URL, and a zone means nothing to the server.
  const address = text.replace(/^\[(.*)\]$/, '$1').replace(/%.*/, '');
  if (isAddress(address)) return address;
  const name = normalizeHostName(text);
  if (name.length <= 253 && /^[\w-]+(\.[\w-]+)*$/.test(name)) return name;
  throw invalidOption(`"${printable(text)}" is neither a host name nor an IP address`);
}

function parseSession(stored: unknown, settings: Buffer): Session | undefined {
  if (stored === undefined) return undefined;
  if (!(stored instanceof Uint8Array)) throw invalidOption('session must be a Buffer');
  return decodeSession(Buffer.from(stored), settings);
}

function chooseGroups(ecdhCurve: string | undefined): Pick<ClientPreferences, 'groups' | 'sharedGroups'> {
  const classical = NAMED_GROUPS.filter((group) => group !== X25519MLKEM768);
  // ML-KEM in JavaScript would hold up the first packet by some 15 ms, so there it waits for a server that insists.
  const groups = parseGroups(ecdhCurve) ?? (hasNativeMlKem() ? NAMED_GROUPS : [...classical, X25519MLKEM768]);
  // Many servers lack the hybrid, and a second share spares them a round trip.
  return { groups, sharedGroups: groups.slice(0, groups[0] === X25519MLKEM768 ? 2 : 1) };
}

import type { OutgoingHttpHeaders } from 'node:http';
import { connect, type ClientOptions, type ClientSession } from '../http3/index.js';
import { QuicError } from '../index.js';
import { checkCertificate, usableHashes, type WebTransportHash } from './certificates.js';
import { commonDraft, DRAFTS, type Draft } from './drafts.js';
import { ErrorCode, ProtocolError, sessionError } from './errors.js';
import type { FlowControlOptions } from './flow-control.js';
import { chosenProtocol, offerHeaders } from './protocols.js';
import { WebTransportExtension, type Router } from './router.js';
import { WebTransportSession } from './session.js';

const CONGESTION_HINTS: readonly CongestionHint[] = ['default', 'throughput', 'low-latency'];
const MAX_PROTOCOL_BYTES = 512;

type CongestionHint = 'default' | 'throughput' | 'low-latency';
type OwnOptions = 'host' | 'port' | 'authority' | 'congestionControl' | 'datagrams' | 'extensions' | 'earlyData';

/** The W3C's options, and those of QUIC's `connect`. */
export interface WebTransportOptions extends Omit<ClientOptions, OwnOptions>, FlowControlOptions {
  /** Trusts the server for the hash of its certificate, in place of an authority and a name. */
  serverCertificateHashes?: readonly WebTransportHash[];
  /** Application protocols, best first. */
  protocols?: readonly string[];
  /** For the CONNECT request. */
  headers?: OutgoingHttpHeaders;
  /** One of QUIC's controllers. The W3C's three hints all give the default one. */
  congestionControl?: CongestionHint | ClientOptions['congestionControl'];
  /** Has no effect: each session has a connection of its own. */
  allowPooling?: boolean;
  /** Has no effect: there always are datagrams. */
  requireUnreliable?: boolean;
}

/** The W3C's WebTransport. */
export class WebTransport extends WebTransportSession {
  static readonly supportsReliableOnly = false;
  readonly congestionControl = 'default';
  readonly #attempt = new AbortController();
  #http3: ClientSession | undefined;

  constructor(url: string | URL, options: WebTransportOptions = {}) {
    super();
    const target = parseUrl(url);
    const { serverCertificateHashes = [], protocols = [], signal } = options;
    const hashes = serverCertificateHashes.length > 0 ? usableHashes(serverCertificateHashes) : undefined;
    // The hash is checked after the handshake, by when a client certificate would have been shown to anyone.
    if (hashes && (options.allowPooling || options.cert)) {
      throw new DOMException('serverCertificateHashes goes with neither allowPooling nor cert', 'NotSupportedError');
    }
    checkProtocols(protocols);
    const extension = new WebTransportExtension(options);

    const abort = (): void => this.end(sessionError(signal?.reason));
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort);
    this.#connect(target, { ...options, protocols: [...protocols] }, extension, hashes)
      .catch((error: unknown) => this.end(sessionError(error)))
      .finally(() => signal?.removeEventListener('abort', abort));
  }

  /** Closes the session, and resolves when the connection has closed too. */
  override async [Symbol.asyncDispose](): Promise<void> {
    await super[Symbol.asyncDispose]();
    await this.#http3?.close();
  }

  /** @internal */
  protected override end(outcome: Parameters<WebTransportSession['end']>[0]): void {
    super.end(outcome);
    this.#attempt.abort();
    // A graceful close waits for the server to end the CONNECT stream, so that the code and reason arrive (section 6).
    if (this.connection) void this.#http3?.close();
    else this.#http3?.destroy();
  }

  async #connect(
    url: URL,
    options: WebTransportOptions,
    extension: WebTransportExtension,
    hashes: Buffer[] | undefined,
  ): Promise<void> {
    const { congestionControl } = options;
    const { signal } = this.#attempt;
    const http3 = await connect({
      ...options,
      ...(hashes && { rejectUnauthorized: false, ca: [] }),
      host: url.hostname.replace(/^\[|\]$/g, ''),
      port: Number(url.port || 443),
      authority: url.host,
      congestionControl: isHint(congestionControl) ? undefined : congestionControl,
      datagrams: true,
      earlyData: false,
      extensions: [extension],
      signal,
    });
    this.#http3 = http3;
    signal.throwIfAborted();
    const router = extension.routerOf(http3);
    let closeError: Error | undefined;
    http3.once('close', (error) => (closeError = error));
    if (hashes) await checkCertificate(http3.connection.getPeerX509Certificate(), hashes, Date.now());
    await router.settingsKnown;
    if (http3.connection.closed) throw closeError ?? new QuicError('ERR_QUIC_CLOSED', 'the connection has closed');
    await this.#request(http3, router, url, options);
  }

  async #request(http3: ClientSession, router: Router, url: URL, options: WebTransportOptions): Promise<void> {
    const { protocols = [] } = options;
    const draft = requireDraft(http3);
    const stream = http3.request({
      protocol: draft.token,
      path: url.pathname + url.search,
      headers: { ...options.headers, ...draft.requestHeaders, ...offerHeaders(protocols) },
    });
    const { status, headers } = await stream.response;
    const { id: sessionId } = stream;
    this.#attempt.signal.throwIfAborted();
    if (status >= 300 || sessionId === undefined) {
      throw Object.assign(new QuicError('ERR_WEBTRANSPORT_REFUSED', `the server answered ${status}`), { status });
    }
    const protocol = protocols.length > 0 ? chosenProtocol(headers) : undefined;
    if (protocol !== undefined && !protocols.includes(protocol)) {
      const error = new ProtocolError('WT_ALPN_ERROR', 'the server chose a protocol that was not offered');
      stream.destroy(error);
      throw error;
    }
    this.establish({ router, stream, sessionId, draft, protocol: protocol ?? '' });
  }
}

function parseUrl(url: string | URL): URL {
  const parsed = URL.canParse(String(url)) ? new URL(url) : undefined;
  if (parsed?.protocol === 'https:' && !parsed.href.includes('#')) return parsed;
  throw new DOMException('WebTransport needs an https: URL without a fragment', 'SyntaxError');
}

function checkProtocols(protocols: readonly string[]): void {
  const isName = (name: string): boolean => /^[ -~]+$/.test(name) && name.length <= MAX_PROTOCOL_BYTES;
  if (protocols.every(isName) && new Set(protocols).size === protocols.length) return;
  throw new DOMException(`protocols must differ, and have 1 to ${MAX_PROTOCOL_BYTES} ASCII characters`, 'SyntaxError');
}

function isHint(value: unknown): value is CongestionHint {
  return CONGESTION_HINTS.some((hint) => hint === value);
}

/** Section 3.1. */
function requireDraft(http3: ClientSession): Draft {
  const isInvalid = DRAFTS.some(({ setting }) => (http3.peerSettings?.get(setting) ?? 0) > 1);
  const draft = isInvalid ? undefined : commonDraft(http3);
  if (draft) return draft;
  const errorCode = isInvalid ? ErrorCode.H3_SETTINGS_ERROR : ErrorCode.WT_REQUIREMENTS_NOT_MET;
  http3.connection.destroy({ errorCode });
  throw new QuicError('ERR_WEBTRANSPORT_UNSUPPORTED', 'the server speaks no version of WebTransport that we do', {
    errorCode,
  });
}

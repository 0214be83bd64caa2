import type { OutgoingHttpHeaders } from 'node:http';
import { connect, type ClientOptions, type ClientSession } from '../../http3/index.js';
import { QuicError, type Clock, type Timer } from '../../index.js';
import { codeOf, denied, isDenial } from '../errors.js';
import { CONNECTION_WINDOW_BYTES, FLOW_WINDOW_BYTES, IDLE_TIMEOUT_MS } from '../limits.js';
import { Links } from './links.js';

export interface UplinkListener {
  /** A new session takes the flows from now on, or a silent one has come back. */
  onUp(session: ClientSession): void;
  /** The relay is out of reach, and is being tried again. */
  onDown(error: Error): void;
  /** Trying again cannot help. */
  onFailure(error: Error): void;
}

const FIRST_RETRY_MS = 100;
const MAX_RETRY_MS = 2000;
/** A session whose paths are all silent for this long is raced by a new one. */
const SILENCE_MS = 1000;
/** How long it then has to come back, once the new one has shown that a link and the relay work. */
const REPLACED_GRACE_MS = 10_000;

/** Errors that tell of the network or of the relay's state, as the system's own codes do. The rest are wrong settings. */
const PASSING_CODES = [
  /^E(AI_)?[A-Z]+$/,
  /^ERR_QUIC_(UNREACHABLE|INTERFACE|HANDSHAKE_TIMEOUT|IDLE_TIMEOUT|STATELESS_RESET|NO_PATH|TRANSPORT|APPLICATION|CLOSED)$/,
  /^ERR_(HTTP3_REJECTED|TUNNEL_OFFLINE)$/,
];

/** The TLS alerts about a client's certificate (RFC 8446, section 6.2), as QUIC sends them (RFC 9001, section 4.8). */
const CERTIFICATE_ALERTS = [42, 43, 44, 45, 46, 48, 49, 116].map((alert) => 0x100 + alert);

/** Keeps a session with the relay, whatever happens to the links or to the relay. */
export class Uplink {
  /** The session for new flows, while the relay answers. */
  session: ClientSession | undefined;
  /** Why there is none. */
  lastError: Error | undefined;
  private readonly links: Links;
  /** The latest session, and older ones that still carry flows. */
  private readonly sessions = new Set<ClientSession>();
  private latest: ClientSession | undefined;
  private attempt: AbortController | undefined;
  private timer: Timer | undefined;
  private retryMs = FIRST_RETRY_MS;
  private isStopped = false;

  constructor(
    private readonly options: ClientOptions,
    private readonly headers: OutgoingHttpHeaders,
    private readonly clock: Clock,
    private readonly listener: UplinkListener,
  ) {
    this.links = new Links(options);
    void this.dial();
  }

  /** Resolves when the open flows are over. */
  async close(): Promise<void> {
    this.isStopped = true;
    this.session = undefined;
    this.stopDialling();
    await Promise.all([...this.sessions].map((session) => session.close()));
  }

  destroy(): void {
    for (const session of this.sessions) session.destroy();
  }

  private async dial(): Promise<void> {
    const { signal } = (this.attempt = new AbortController());
    let session;
    try {
      session = await this.open(signal);
    } catch (error) {
      if (signal.aborted) return;
      // Once the settings have worked, any error more likely comes from an impostor or a relay under repair.
      if (this.latest ?? PASSING_CODES.some((code) => code.test(codeOf(error)))) this.onDown(error as Error);
      else this.listener.onFailure(error as Error);
      return;
    }
    if (signal.aborted) session.destroy();
    else this.adopt(session);
  }

  private async open(signal: AbortSignal): Promise<ClientSession> {
    const { idleTimeoutMs = IDLE_TIMEOUT_MS, initialStreamWindowBytes = FLOW_WINDOW_BYTES } = this.options;
    const options = { ...this.options, idleTimeoutMs, initialStreamWindowBytes, signal };
    const session = await this.links.connect((paths) => connect({ ...options, paths }));
    const deadline = new AbortController();
    const giveUp = (): void => deadline.abort(new QuicError('ERR_TUNNEL_OFFLINE', 'the relay has stopped answering'));
    const timer = this.clock.setTimer(REPLACED_GRACE_MS, giveUp);
    signal.addEventListener('abort', giveUp);
    try {
      signal.throwIfAborted();
      // Another proxy may not know OPTIONS, so any answer but a denial will do.
      const { headers } = this;
      const probe = session.request({
        method: 'OPTIONS',
        path: '*',
        headers,
        endStream: true,
        signal: deadline.signal,
      });
      const { status } = await probe.resume().response;
      if (isDenial(status)) throw denied(headers);
      session.connection.raiseLimits({ receiveWindowBytes: CONNECTION_WINDOW_BYTES });
      return session;
    } catch (error) {
      session.destroy();
      throw explained(error);
    } finally {
      timer.cancel();
      signal.removeEventListener('abort', giveUp);
    }
  }

  private adopt(session: ClientSession): void {
    const previous = this.latest;
    if (session.closed) {
      this.onDown(relayClosed());
      return;
    }
    this.latest = session;
    this.sessions.add(session);
    const onLost = (error?: Error): void => {
      if (session === this.latest && !this.isStopped) this.onDown(error ?? relayClosed());
    };
    session.once('goaway', onLost).once('close', (error) => {
      this.sessions.delete(session);
      onLost(error?.code === 'ERR_QUIC_STATELESS_RESET' ? relayRestarted(error) : error);
    });
    session.connection.on('path', () => this.onPathChange(session));
    this.onUp(session);
    if (previous && this.sessions.has(previous)) this.retire(previous);
  }

  /** Its flows go on if it comes back. Otherwise their programs should hear of it now, not at the idle timeout. */
  private retire(session: ClientSession): void {
    const timer = this.clock.setTimer(REPLACED_GRACE_MS, () => isAnswering(session) || session.destroy());
    void session.close().then(() => timer.cancel());
  }

  /** A relay that has been replaced sends no reset. Only a second connection tells that from an outage. */
  private onPathChange(session: ClientSession): void {
    if (session !== this.latest || session.closed || this.isStopped) return;
    if (!isAnswering(session)) {
      this.timer ??= this.clock.setTimer(SILENCE_MS, () => {
        this.onDown(new QuicError('ERR_TUNNEL_OFFLINE', 'the relay does not answer on any link'));
      });
    } else if (this.session) {
      this.stopDialling();
    } else {
      this.onUp(session);
    }
  }

  private onUp(session: ClientSession): void {
    this.stopDialling();
    this.session = session;
    this.lastError = undefined;
    this.retryMs = FIRST_RETRY_MS;
    this.listener.onUp(session);
  }

  private onDown(error: Error): void {
    this.stopDialling();
    this.session = undefined;
    this.lastError = error;
    this.timer = this.clock.setTimer(this.retryMs, () => void this.dial());
    this.retryMs = Math.min(2 * this.retryMs, MAX_RETRY_MS);
    this.listener.onDown(error);
  }

  private stopDialling(): void {
    this.attempt?.abort();
    this.timer?.cancel();
    this.attempt = this.timer = undefined;
  }
}

function isAnswering({ connection }: ClientSession): boolean {
  return connection.paths.some(({ state }) => state === 'active');
}

/** In TLS 1.3 a client hears what the server makes of its certificate only after its own handshake is complete. */
function explained(error: unknown): unknown {
  const isAlert = error instanceof QuicError && error.remote && error.code === 'ERR_QUIC_TRANSPORT';
  if (!isAlert || !CERTIFICATE_ALERTS.includes(Number(error.errorCode))) return error;
  const message = `the relay requires a client certificate that it trusts (${error.message})`;
  return new QuicError('ERR_TUNNEL_AUTH', message, { remote: true, cause: error });
}

function relayClosed(): QuicError {
  return new QuicError('ERR_TUNNEL_OFFLINE', 'the relay has closed the connection', { remote: true });
}

function relayRestarted(cause: Error): QuicError {
  return new QuicError('ERR_TUNNEL_OFFLINE', 'the relay no longer knows the connection', { remote: true, cause });
}

import {
  CRYPTO_ERROR_BASE,
  internalError,
  printable,
  QuicError,
  TransportError,
  TransportErrorCode,
  type WireCode,
} from '../errors.js';
import type { PathSet } from '../paths/path-set.js';
import type { Path } from '../paths/path.js';
import type { ConnectionCloseFrame } from '../wire/frames.js';
import type { ConnectionContext } from './context.js';

/** So that CONNECTION_CLOSE fits in one datagram at all three encryption levels. */
const MAX_REASON_BYTES = 256;
/** A longer timeout would overflow a timer, and counts as none. */
const MAX_IDLE_TIMEOUT_MS = 2 ** 31 - 1;

/** The ways a connection ends (RFC 9000, section 10): timeouts, and closing from either side. */
export class Termination {
  state: 'open' | 'closing' | 'draining' | 'closed' = 'open';
  /** What we say while closing, and the paths on which it is due. */
  frame: ConnectionCloseFrame | undefined;
  readonly duePaths: Path[] = [];
  /** Whether any packet has proved authentic. */
  heardFromPeer = false;
  /** The client has ended the handshake without an error, as when another of its links has won. */
  calledOff = false;
  private idleSinceMs: number;
  private sentSinceReceiving = false;
  private readonly handshakeDeadlineMs: number;
  private closedAtMs = Infinity;
  private datagramsWhileClosing = 0;

  constructor(
    private readonly context: ConnectionContext,
    private readonly paths: PathSet,
    nowMs: number,
  ) {
    this.idleSinceMs = nowMs;
    this.handshakeDeadlineMs = nowMs + context.config.handshakeTimeoutMs;
  }

  get isOpen(): boolean {
    return this.state === 'open';
  }

  /** The lower of the two ends' timeouts, or Infinity (RFC 9000, section 10.1). */
  get idleTimeoutMs(): number {
    const { config, peerParameters } = this.context;
    const timeoutMs = Math.min(config.idleTimeoutMs || Infinity, peerParameters.maxIdleTimeoutMs || Infinity);
    return timeoutMs > MAX_IDLE_TIMEOUT_MS ? Infinity : timeoutMs;
  }

  get deadlineMs(): number {
    if (!this.isOpen) return this.closedAtMs;
    if (!this.context.handshakeComplete) return this.handshakeDeadlineMs;
    return this.idleSinceMs + Math.max(this.idleTimeoutMs, 3 * this.paths.longestPtoMs());
  }

  onPacketReceived(nowMs: number): void {
    this.heardFromPeer = true;
    this.idleSinceMs = nowMs;
    this.sentSinceReceiving = false;
  }

  onAckElicitingSent(nowMs: number): void {
    if (!this.sentSinceReceiving) this.idleSinceMs = nowMs;
    this.sentSinceReceiving = true;
  }

  onTimeout(nowMs: number): void {
    if (nowMs < this.deadlineMs) return;
    const { handshakeComplete, config } = this.context;
    if (this.isOpen) {
      const what = this.heardFromPeer ? 'the handshake did not finish' : 'no answer came';
      const error = handshakeComplete
        ? new QuicError('ERR_QUIC_IDLE_TIMEOUT', `nothing was heard from the peer for ${this.idleTimeoutMs / 1000} s`)
        : new QuicError('ERR_QUIC_HANDSHAKE_TIMEOUT', `${what} within ${config.handshakeTimeoutMs / 1000} s`);
      this.leaveOpenState('draining', error, nowMs);
    }
    this.state = 'closed';
    this.closedAtMs = Infinity;
  }

  closeByApplication(errorCode: WireCode, reason: string, nowMs: number): void {
    const error =
      Number(errorCode) === 0
        ? undefined
        : new QuicError('ERR_QUIC_APPLICATION', describeApplicationClose(errorCode, reason), { errorCode, reason });
    this.close({ type: 'connection_close', application: true, errorCode, reason }, error, nowMs);
  }

  /** Anything but a TransportError is our own fault, or a plug-in's, and the peer is not told the details. */
  fail(thrown: unknown, nowMs: number): void {
    if (thrown instanceof TransportError) {
      this.close(
        { type: 'connection_close', application: false, errorCode: thrown.errorCode, reason: thrown.message },
        thrown,
        nowMs,
      );
      return;
    }
    const errorCode = TransportErrorCode.INTERNAL_ERROR;
    this.close({ type: 'connection_close', application: false, errorCode, reason: '' }, internalError(thrown), nowMs);
  }

  /** Ends without a word, as after a stateless reset. */
  vanish(error: QuicError | undefined, nowMs: number): void {
    if (this.isOpen) this.leaveOpenState('draining', error, nowMs);
  }

  onConnectionClose(frame: ConnectionCloseFrame, nowMs: number): void {
    const { side, handshakeComplete } = this.context;
    this.vanish(errorFromPeer(frame), nowMs);
    this.calledOff = side === 'server' && !handshakeComplete && frame.errorCode === 0;
    // Such a client sends nothing more, so its place is free at once (RFC 9000, section 10.2).
    if (this.calledOff) this.closedAtMs = nowMs;
  }

  /** Answers ever fewer of the packets that still arrive (RFC 9000, section 10.2.1). */
  onDatagramWhileClosing(): void {
    const count = ++this.datagramsWhileClosing;
    if (this.state === 'closing' && (count & (count - 1)) === 0) this.announce();
  }

  private close(frame: ConnectionCloseFrame, error: QuicError | undefined, nowMs: number): void {
    if (!this.isOpen) return;
    const bytes = Buffer.alloc(MAX_REASON_BYTES);
    this.frame = { ...frame, reason: bytes.toString('utf8', 0, bytes.write(frame.reason)) };
    this.leaveOpenState('closing', error, nowMs);
    this.announce();
  }

  private announce(): void {
    this.duePaths.splice(0, Infinity, ...this.paths.open.filter((path) => path.opened || this.paths.open.length === 1));
  }

  private leaveOpenState(state: 'closing' | 'draining', error: QuicError | undefined, nowMs: number): void {
    this.state = state;
    this.closedAtMs = nowMs + 3 * this.paths.longestPtoMs();
    // With a long max_ack_delay, a failed handshake would keep its place on a server for most of a minute.
    if (!this.context.handshakeComplete) this.closedAtMs = Math.min(this.closedAtMs, this.handshakeDeadlineMs);
    this.context.trace?.connectionClosed(error, nowMs);
    this.context.events.push({ type: 'close', error });
  }
}

function describeApplicationClose(errorCode: WireCode, reason: string): string {
  return `closed with application error 0x${errorCode.toString(16)}${reason && `: ${printable(reason)}`}`;
}

function errorFromPeer({ application, errorCode, reason }: ConnectionCloseFrame): QuicError | undefined {
  if (errorCode === 0) return undefined;
  const details = { errorCode, reason, remote: true };
  if (application)
    return new QuicError('ERR_QUIC_APPLICATION', `the peer ${describeApplicationClose(errorCode, reason)}`, details);
  const isAlert = errorCode >= CRYPTO_ERROR_BASE && errorCode < 2 * CRYPTO_ERROR_BASE;
  const name = isAlert
    ? `TLS alert ${Number(errorCode) - CRYPTO_ERROR_BASE}`
    : (Object.entries(TransportErrorCode).find(([, code]) => code === errorCode)?.[0] ??
      `error 0x${errorCode.toString(16)}`);
  return new QuicError(
    'ERR_QUIC_TRANSPORT',
    `the peer closed with ${name}${reason && `: ${printable(reason)}`}`,
    details,
  );
}

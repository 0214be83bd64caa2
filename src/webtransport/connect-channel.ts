import type { RequestStream } from '../http3/index.js';
import type { Timer } from '../index.js';
import { ProtocolError, sessionError, type WebTransportError } from './errors.js';
import type { CapsuleChannel } from './flow-control.js';
import { CLOSE_TIMEOUT_MS, MAX_CAPSULE_BACKLOG_BYTES } from './limits.js';
import { Capsule, decodeClose, encodeClose, malformedCapsule, type WebTransportCloseInfo } from './wire.js';

export interface ChannelListener {
  onDatagram(payload: Buffer): void;
  onDrain(): void;
  /** May throw a ProtocolError. */
  onFlowCapsule(type: number, payload: Buffer): void;
  onEnd(outcome: WebTransportCloseInfo | WebTransportError): void;
}

/** The CONNECT stream of an open session: its capsules, and how it ends (section 6). */
export class ConnectChannel implements CapsuleChannel {
  private isOver = false;
  private hasPeerClosed = false;
  private timer: Timer | undefined;

  constructor(
    readonly stream: RequestStream,
    private readonly listener: ChannelListener,
  ) {}

  start(): void {
    const { stream } = this;
    const onLost = (): void => this.end(sessionError(stream.errored ?? 'the session was cut off'));
    if (stream.destroyed) onLost();
    stream.on('datagram', (payload: Buffer) => this.listener.onDatagram(payload));
    stream.on('capsule', (type: number, payload: Buffer) => this.onCapsule(type, payload));
    // The peer may stop reading as it closes, and that news can overtake its code and reason.
    stream.on('stopSending', () => this.awaitEnd());
    stream.on('end', () => {
      if (!stream.destroyed) this.close({ closeCode: 0, reason: '' }, false);
    });
    stream.on('close', () => {
      this.timer?.cancel();
      onLost();
    });
    stream.useCapsules(Object.values(Capsule));
  }

  sendCapsule(type: number, payload: Buffer): void {
    if (this.isOver || !this.stream.writable) return;
    this.stream.sendCapsule(type, payload);
    if (this.stream.writableLength > MAX_CAPSULE_BACKLOG_BYTES) {
      this.fail(new ProtocolError('H3_EXCESSIVE_LOAD', 'the peer does not read its capsules'));
    }
  }

  close(info: WebTransportCloseInfo, tellPeer = true): void {
    if (this.isOver) return;
    if (tellPeer) this.sendCapsule(Capsule.WT_CLOSE_SESSION, encodeClose(info));
    this.stream.end();
    this.awaitEnd();
    this.end(info);
  }

  fail(error: ProtocolError): void {
    this.stream.destroy(error);
    this.end(sessionError(error));
  }

  private onCapsule(type: number, payload: Buffer): void {
    try {
      if (this.hasPeerClosed) throw new ProtocolError('H3_MESSAGE_ERROR', 'a capsule follows the close');
      if (type === Capsule.WT_CLOSE_SESSION) {
        this.hasPeerClosed = true;
        this.close(decodeClose(payload), false);
      } else if (type === Capsule.WT_DRAIN_SESSION) {
        if (payload.length > 0) throw malformedCapsule();
        this.listener.onDrain();
      } else {
        this.listener.onFlowCapsule(type, payload);
      }
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.fail(error);
    }
  }

  private awaitEnd(): void {
    if (this.stream.destroyed) return;
    this.timer ??= this.stream.session.connection.clock.setTimer(CLOSE_TIMEOUT_MS, () =>
      this.fail(new ProtocolError('WT_SESSION_GONE', 'the peer did not end the session')),
    );
  }

  private end(outcome: WebTransportCloseInfo | WebTransportError): void {
    if (this.isOver) return;
    this.isOver = true;
    this.listener.onEnd(outcome);
  }
}

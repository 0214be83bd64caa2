import type { PacketBuilder } from '../connection/packet-builder.js';
import { TransportError } from '../errors.js';
import { MAX_CRYPTO_BUFFER_BYTES, MAX_CRYPTO_GAPS } from '../limits.js';
import type { FrameOf } from '../wire/frames.js';
import { ReceiveBuffer } from './receive-buffer.js';
import { SendBuffer } from './send-buffer.js';

/** The type, the offset and the length. */
const MAX_FRAME_HEADER_BYTES = 1 + 4 + 2;

/** The TLS messages of one encryption level, in both directions (RFC 9000, section 19.6). */
export class CryptoStream {
  private readonly outgoing = new SendBuffer();
  private readonly incoming = new ReceiveBuffer();

  get wantsToSend(): boolean {
    return this.outgoing.nextOffset < this.outgoing.nextEnd;
  }

  /** Whether data waits behind a gap. */
  get hasUnread(): boolean {
    return this.incoming.gaps > 0;
  }

  send(bytes: Buffer): void {
    this.outgoing.append(bytes);
  }

  write(packet: PacketBuilder): void {
    const { outgoing } = this;
    while (this.wantsToSend && packet.writer.remaining > MAX_FRAME_HEADER_BYTES) {
      const offset = outgoing.nextOffset;
      const end = Math.min(outgoing.nextEnd, offset + packet.writer.remaining - MAX_FRAME_HEADER_BYTES);
      const data = Buffer.allocUnsafe(end - offset);
      outgoing.copyTo(data, 0, offset, end);
      outgoing.onSent(offset, end);
      packet.add(
        { type: 'crypto', offset, data },
        { onAcked: () => outgoing.onAcked(offset, end), onLost: () => outgoing.onLost(offset, end) },
      );
    }
  }

  /** Queues everything that is unacknowledged again. */
  requeue(): void {
    this.outgoing.onLost(0, this.outgoing.sentOffset);
  }

  onFrame({ offset, data }: FrameOf<'crypto'>): void {
    const { incoming } = this;
    if (offset + data.length > incoming.readOffset + MAX_CRYPTO_BUFFER_BYTES || incoming.gaps > MAX_CRYPTO_GAPS) {
      throw new TransportError('CRYPTO_BUFFER_EXCEEDED', 'too much handshake data is out of order');
    }
    incoming.insert(offset, data, 0, data.length);
    incoming.settle();
  }

  read(): Buffer | undefined {
    return this.incoming.read();
  }
}

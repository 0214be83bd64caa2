import type { PacketBuilder } from '../connection/packet-builder.js';
import { MAX_QUEUED_COPIES } from '../limits.js';
import { StreamRange } from '../streams/stream-sender.js';
import type { FrameOf } from '../wire/frames.js';

/** A datagram's copy is dropped when it has waited this long, since nothing tells whether the original arrived. */
const DATAGRAM_COPY_LIFETIME_MS = 100;

export interface DatagramCopy {
  readonly frame: FrameOf<'datagram'>;
  readonly sentMs: number;
}

/** What one path is to repeat of the data that others have sent. */
export class Copies {
  private readonly queue: (StreamRange | DatagramCopy)[] = [];

  push(copy: StreamRange | DatagramCopy): void {
    if (this.queue.push(copy) > MAX_QUEUED_COPIES) this.queue.shift();
  }

  clear(): void {
    this.queue.length = 0;
  }

  /** Drops what is no longer worth sending, and says whether anything is left. */
  hasAny(nowMs: number): boolean {
    const { queue } = this;
    for (; queue.length > 0; queue.shift()) {
      const [copy] = queue;
      if (copy instanceof StreamRange ? copy.sender.needs(copy) : nowMs < copy.sentMs + DATAGRAM_COPY_LIFETIME_MS)
        return true;
    }
    return false;
  }

  write(packet: PacketBuilder, nowMs: number): void {
    const { queue } = this;
    while (this.hasAny(nowMs)) {
      const [copy] = queue;
      if (copy instanceof StreamRange) {
        const sent = copy.sender.writeCopy(packet, copy);
        if (!sent) return;
        packet.markCopied();
        if (sent.end < copy.end) queue[0] = new StreamRange(copy.sender, sent.end, copy.end, copy.fin);
        else queue.shift();
      } else {
        // One that does not fit an empty packet never will.
        if (!packet.add(copy.frame) && !packet.isEmpty) return;
        queue.shift();
      }
    }
  }
}

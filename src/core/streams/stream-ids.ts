import type { ControlFrames } from '../connection/control-frames.js';
import { TransportError } from '../errors.js';

/** The second bit of a stream ID (RFC 9000, section 2.1). IDs can exceed 32 bits, hence the arithmetic. */
export function isUnidirectional(streamId: number): boolean {
  return streamId % 4 >= 2;
}

/** How many streams of one kind each end has opened, and may open (RFC 9000, section 4.6). */
export class StreamIds {
  openedLocally = 0;
  /** The peer's MAX_STREAMS. */
  localLimit = 0;
  private openedByPeer = 0;
  private finishedOfPeer = 0;
  private peerLimit: number;
  private blockedAtLimit = -1;
  private readonly kindBits: number;

  constructor(
    private readonly unidirectional: boolean,
    /** The lowest bit of the IDs that we open. */
    private readonly initiatorBit: number,
    private maxOpenByPeer: number,
    private readonly control: ControlFrames,
  ) {
    this.peerLimit = maxOpenByPeer;
    this.kindBits = unidirectional ? 2 : 0;
  }

  /** The ID of a new stream of ours, or undefined until the peer allows more. */
  openLocal(): number | undefined {
    const { localLimit: limit, unidirectional } = this;
    if (this.openedLocally < limit) return 4 * this.openedLocally++ + this.kindBits + this.initiatorBit;
    if (this.blockedAtLimit < limit) this.control.send({ type: 'streams_blocked', unidirectional, limit });
    this.blockedAtLimit = limit;
    return undefined;
  }

  /** The peer's next unopened ID, if it is no higher than this one: a stream opens all before it (section 3.2). */
  openPeerUpTo(streamId: number): number | undefined {
    const index = Math.floor(streamId / 4);
    if (index >= this.peerLimit)
      throw new TransportError('STREAM_LIMIT_ERROR', `stream ${streamId} is beyond the limit`);
    return this.openedByPeer <= index ? 4 * this.openedByPeer++ + this.kindBits + 1 - this.initiatorBit : undefined;
  }

  allowOpenByPeer(count: number): void {
    if (count <= this.maxOpenByPeer) return;
    this.maxOpenByPeer = count;
    this.peerLimit = this.finishedOfPeer + count;
    this.control.send({ type: 'max_streams', unidirectional: this.unidirectional, limit: this.peerLimit });
  }

  /** Credit goes back in steps of an eighth, and at once when the peer is running out. */
  onPeerStreamFinished(): void {
    const limit = ++this.finishedOfPeer + this.maxOpenByPeer;
    if (
      limit - this.peerLimit >= this.maxOpenByPeer / 8 ||
      this.peerLimit - this.openedByPeer <= this.maxOpenByPeer / 8
    ) {
      this.peerLimit = limit;
      this.control.send({ type: 'max_streams', unidirectional: this.unidirectional, limit });
    }
  }
}

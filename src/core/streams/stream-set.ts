import type { ConnectionContext } from '../connection/context.js';
import { TransportError } from '../errors.js';
import { Queue } from '../queue.js';
import type { FrameOf, StreamFrame } from '../wire/frames.js';
import type { TransportParameters } from '../wire/transport-parameters.js';
import { Outbound } from './outbound.js';
import { ReceiveWindow } from './receive-window.js';
import { isUnidirectional, StreamIds } from './stream-ids.js';
import { StreamMap } from './stream-map.js';
import { StreamReceiver, type Inbound } from './stream-receiver.js';
import { StreamSender } from './stream-sender.js';

/** A stream's two parts. A unidirectional one lacks one of them. */
export interface StreamParts {
  readonly id: number;
  readonly sender: StreamSender | undefined;
  readonly receiver: StreamReceiver | undefined;
}

/** What the streams need to know about the paths beneath them. */
export interface PathTotals {
  longestRttMs(): number;
  lookaheadBytes(): number;
}

/** A connection's streams, from opening until both parts are finished. */
export class StreamSet {
  readonly outbound: Outbound;
  /** The most streams that were ever open at once. */
  mostOpen = 0;
  private readonly inbound: Inbound;
  private readonly streams = new StreamMap<StreamParts>();
  private readonly bidirectional: StreamIds;
  private readonly unidirectional: StreamIds;
  private readonly initiatorBit: number;
  /** Opened by the peer, and not yet taken by the application. */
  private readonly incoming: StreamParts[] = [];
  private readonly changed = new StreamMap<true>();
  private readonly changeOrder = new Queue<number>();
  /** Receivers that got frames in the current batch of datagrams. */
  private readonly unsettled: StreamReceiver[] = [];

  constructor(
    private readonly context: ConnectionContext,
    paths: PathTotals,
  ) {
    const { config, control, localParameters } = context;
    const onChange = (streamId: number): void => this.markChanged(streamId);
    this.initiatorBit = context.side === 'server' ? 1 : 0;
    this.bidirectional = new StreamIds(false, this.initiatorBit, config.maxBidirectionalStreams, control);
    this.unidirectional = new StreamIds(true, this.initiatorBit, config.maxUnidirectionalStreams, control);
    this.outbound = new Outbound(
      config.streamScheduler(),
      control,
      onChange,
      () => paths.lookaheadBytes(),
      config.maxSendBufferBytes,
    );
    const window = new ReceiveWindow(localParameters.initialMaxData, config.maxReceiveWindowBytes);
    this.inbound = { window, control, gaps: 0, onChange, longestRttMs: () => paths.longestRttMs() };
  }

  /** Whether the peer has acknowledged everything that was written so far. */
  get delivered(): boolean {
    if (this.outbound.heldBytes > 0) return false;
    for (const { sender } of this.streams.values()) if (sender && !sender.delivered) return false;
    return true;
  }

  raiseLimits(bidirectionalStreams: number, windowBytes: number): void {
    const { window, control } = this.inbound;
    this.bidirectional.allowOpenByPeer(bidirectionalStreams);
    if (window.widen(windowBytes)) control.send({ type: 'max_data', limit: window.limit });
  }

  /**
   * Takes the peer's limits, remembered or real. Returns false if streams opened for 0-RTT have gone beyond the real
   * ones, which only a server that rejected 0-RTT may cause.
   */
  applyPeerLimits(peer: TransportParameters): boolean {
    const { bidirectional, unidirectional, outbound } = this;
    bidirectional.localLimit = peer.initialMaxStreamsBidi;
    unidirectional.localLimit = peer.initialMaxStreamsUni;
    outbound.limit = peer.initialMaxData;
    let within =
      outbound.creditBytes >= 0 && [bidirectional, unidirectional].every((ids) => ids.openedLocally <= ids.localLimit);
    for (const { id, sender } of this.streams.values()) {
      if (!sender) continue;
      sender.limit = this.initialSendLimit(id);
      within &&= sender.buffer.sentOffset <= sender.limit;
      outbound.update(sender);
    }
    return within;
  }

  /** Returns undefined while the peer allows no more streams. */
  open(unidirectional: boolean): StreamParts | undefined {
    const id = (unidirectional ? this.unidirectional : this.bidirectional).openLocal();
    return id === undefined ? undefined : this.create(id);
  }

  accept(): StreamParts | undefined {
    return this.incoming.shift();
  }

  /** Calls `visit` with up to `limit` streams that have had news, and forgets the finished ones. Says if that was all. */
  pollChanged(visit: (streamId: number) => void, limit = Infinity): boolean {
    this.outbound.wakeWriters();
    for (let count = 0; count < limit && this.changeOrder.length > 0; count++) {
      const id = this.changeOrder.get(0);
      this.changeOrder.shift();
      this.changed.delete(id);
      visit(id);
      this.forgetIfFinished(id);
    }
    return this.changeOrder.length === 0;
  }

  onStream(frame: StreamFrame): void {
    this.touchReceiver(frame.streamId)?.onFrame(frame);
  }

  onResetStream(frame: FrameOf<'reset_stream' | 'reset_stream_at'>): void {
    const reliableSize = frame.type === 'reset_stream_at' ? frame.reliableSize : 0;
    this.touchReceiver(frame.streamId)?.onReset(frame.errorCode, frame.finalSize, reliableSize);
  }

  onStreamDataBlocked(streamId: number): void {
    this.find(streamId, 'receiver');
  }

  onStopSending({ streamId, errorCode }: FrameOf<'stop_sending'>): void {
    this.find(streamId, 'sender')?.sender?.onStopSending(errorCode);
  }

  onMaxStreamData({ streamId, limit }: FrameOf<'max_stream_data'>): void {
    this.find(streamId, 'sender')?.sender?.onMaxStreamData(limit);
  }

  onMaxStreams({ unidirectional, limit }: FrameOf<'max_streams'>): void {
    const ids = unidirectional ? this.unidirectional : this.bidirectional;
    ids.localLimit = Math.max(ids.localLimit, limit);
  }

  /** Ends a batch of datagrams: after this, no stream refers to its memory. */
  settle(nowMs: number): void {
    if (this.unsettled.length === 0) return;
    for (const receiver of this.unsettled) {
      receiver.settle(nowMs);
      this.markChanged(receiver.id);
    }
    this.unsettled.length = 0;
  }

  private markChanged(streamId: number): void {
    if (this.changed.get(streamId)) return;
    this.changed.set(streamId, true);
    this.changeOrder.push(streamId);
  }

  private touchReceiver(streamId: number): StreamReceiver | undefined {
    const receiver = this.find(streamId, 'receiver')?.receiver;
    if (receiver && receiver !== this.unsettled.at(-1)) this.unsettled.push(receiver);
    return receiver;
  }

  /** The stream that a frame names, opened if it is new, or undefined if it is finished (RFC 9000, section 19). */
  private find(streamId: number, part: 'sender' | 'receiver'): StreamParts | undefined {
    const local = this.isLocal(streamId);
    if (isUnidirectional(streamId) && local === (part === 'receiver')) {
      throw new TransportError('STREAM_STATE_ERROR', `stream ${streamId} runs the other way`);
    }
    const stream = this.streams.get(streamId);
    if (stream) return stream;
    const ids = this.idsOf(streamId);
    if (local) {
      if (Math.floor(streamId / 4) < ids.openedLocally) return undefined;
      throw new TransportError('STREAM_STATE_ERROR', `stream ${streamId} has not been opened`);
    }
    for (let id; (id = ids.openPeerUpTo(streamId)) !== undefined;) this.incoming.push(this.create(id));
    return this.streams.get(streamId);
  }

  private create(id: number): StreamParts {
    const { localParameters, config } = this.context;
    const local = this.isLocal(id);
    const both = !isUnidirectional(id);
    const window = new ReceiveWindow(localParameters.initialMaxStreamDataUni, config.maxStreamWindowBytes);
    const stream = {
      id,
      sender: both || local ? new StreamSender(id, this.initialSendLimit(id), this.outbound) : undefined,
      receiver: both || !local ? new StreamReceiver(id, window, this.inbound) : undefined,
    };
    this.streams.set(id, stream);
    this.mostOpen = Math.max(this.mostOpen, this.streams.size);
    return stream;
  }

  private forgetIfFinished(id: number): void {
    const stream = this.streams.get(id);
    if (!stream || stream.sender?.finished === false || stream.receiver?.finished === false) return;
    this.streams.delete(id);
    if (!this.isLocal(id)) this.idsOf(id).onPeerStreamFinished();
  }

  private initialSendLimit(id: number): number {
    const peer = this.context.peerParameters;
    if (isUnidirectional(id)) return peer.initialMaxStreamDataUni;
    return this.isLocal(id) ? peer.initialMaxStreamDataBidiRemote : peer.initialMaxStreamDataBidiLocal;
  }

  private isLocal(id: number): boolean {
    return id % 2 === this.initiatorBit;
  }

  private idsOf(id: number): StreamIds {
    return isUnidirectional(id) ? this.unidirectional : this.bidirectional;
  }
}

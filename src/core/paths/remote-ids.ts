import { ownCopy } from '../bytes.js';
import type { ConnectionContext } from '../connection/context.js';
import { TransportError, violation } from '../errors.js';
import { MAX_PENDING_RETIREMENTS } from '../limits.js';
import { RangeSet } from '../range-set.js';
import { Outflow } from '../recovery/outflow.js';
import type { Frame, NewConnectionIdFrame } from '../wire/frames.js';

/** Most IDs are never used. They are kept as text, which takes a quarter of the memory of buffers. */
export class RemoteId {
  state: 'spare' | 'used' | 'retired' = 'spare';
  /** Its own packet number space, in a dialect that gives it one. */
  outflow: Outflow | undefined;
  private bytes: Buffer | undefined;

  constructor(
    readonly sequence: number,
    public text: string,
    public tokenText: string | undefined,
  ) {}

  get connectionId(): Buffer {
    return (this.bytes ??= ownCopy(Buffer.from(this.text, 'latin1')));
  }

  /** The handshake's ID changes when the server chooses its own. */
  set connectionId(bytes: Buffer) {
    this.text = bytes.toString('latin1');
    this.bytes = undefined;
  }

  get resetToken(): Buffer | undefined {
    return this.tokenText === undefined ? undefined : Buffer.from(this.tokenText, 'latin1');
  }

  set resetToken(bytes: Buffer | undefined) {
    this.tokenText = bytes?.toString('latin1');
  }
}

/** The connection IDs that the peer has given us for one path (RFC 9000, section 5.1). */
export class RemoteIds {
  /** The sequence number that the peer should issue next. */
  nextSequence = 0;
  private active: readonly RemoteId[] = [];
  private retired: RangeSet | undefined;
  private retirePriorTo = 0;
  private hasSeparateSpaces = false;
  /** Our RETIRE_CONNECTION_ID frames that may not have been acknowledged. */
  private retirements: Frame[] | undefined;

  constructor(
    private readonly pathId: number,
    private readonly context: ConnectionContext,
  ) {}

  get spares(): number {
    return this.active.filter((id) => id.state === 'spare').length;
  }

  get(sequence: number): RemoteId | undefined {
    return this.active.find((id) => id.sequence === sequence);
  }

  isRetired(sequence: number): boolean {
    return this.retired?.covers(sequence, sequence + 1) ?? false;
  }

  /** From now on each ID has a packet number space of its own. The handshake's keeps the one that it has. */
  separateSpaces(first: Outflow): void {
    this.hasSeparateSpaces = true;
    this.active[0].outflow = first;
  }

  /** Adds an ID that came with the handshake. */
  add(sequence: number, connectionId: Buffer, resetToken: Buffer | undefined): void {
    this.active = this.active.concat(
      new RemoteId(sequence, connectionId.toString('latin1'), resetToken?.toString('latin1')),
    );
    this.nextSequence = Math.max(this.nextSequence, sequence + 1);
  }

  /** An ID that no other 4-tuple has seen. */
  take(): RemoteId | undefined {
    const id = this.active.find((each) => each.state === 'spare');
    if (!id) return undefined;
    id.state = 'used';
    if (this.hasSeparateSpaces) id.outflow ??= new Outflow(id.sequence);
    return id;
  }

  /** RFC 9000, section 19.15. */
  onNewConnectionId({ sequence, retirePriorTo, connectionId, resetToken }: NewConnectionIdFrame): void {
    const { control, localParameters } = this.context;
    if (this.active.some((id) => id.text === ''))
      throw violation('a peer that uses a zero-length connection ID issues another');
    const text = connectionId.toString('latin1');
    const known = this.active.find((id) => id.sequence === sequence || id.text === text);
    if (known) {
      const same = known.sequence === sequence && known.text === text && known.resetToken?.equals(resetToken) !== false;
      if (!same) throw violation(`connection ID ${sequence} is issued twice, differently`);
    } else if (!this.isRetired(sequence)) {
      this.add(sequence, connectionId, resetToken);
    }
    this.retirePriorTo = Math.max(this.retirePriorTo, retirePriorTo);
    for (const id of this.active) if (id.sequence < this.retirePriorTo) this.retire(id);

    const isBehind = (): boolean => (this.retirements?.length ?? 0) > MAX_PENDING_RETIREMENTS;
    if (isBehind()) this.retirements = this.retirements?.filter((frame) => control.isPending(frame));
    if (this.active.length > localParameters.activeConnectionIdLimit || isBehind()) {
      throw new TransportError('CONNECTION_ID_LIMIT_ERROR', 'too many connection IDs');
    }
  }

  retire(id: RemoteId): void {
    if (id.state === 'retired') return;
    id.state = 'retired';
    this.active = this.active.filter((each) => each !== id);
    const retired = (this.retired ??= new RangeSet());
    retired.add(id.sequence, id.sequence + 1);
    if (retired.count > MAX_PENDING_RETIREMENTS) retired.add(0, retired.start(1));
    const frame: Frame = { type: 'retire_connection_id', pathId: this.pathId, sequence: id.sequence };
    (this.retirements ??= []).push(frame);
    this.context.control.send(frame);
  }

  /** Abandoning a path retires its IDs without a frame (multipath, section 3.4). */
  retireAll(): void {
    for (const id of this.active) id.state = 'retired';
    this.active = [];
  }
}

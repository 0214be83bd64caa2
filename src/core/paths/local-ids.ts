import type { ConnectionContext } from '../connection/context.js';
import { TransportError } from '../errors.js';
import type { Frame } from '../wire/frames.js';

/** All our connection IDs have one length, so that a short header can be read without knowing its connection. */
export const LOCAL_ID_BYTES = 8;

/** The key under which the connection ID that starts here is filed. */
export function idKey(bytes: Buffer, start = 0, end = bytes.length): string {
  return bytes.toString('latin1', start, end);
}

/** Makes connection IDs, and routes the packets that bear them to the connection until they are retired. */
export interface ConnectionIdIssuer {
  issue(): { connectionId: Buffer; resetToken: Buffer; key: string };
  retire(key: string): void;
}

export interface LocalId {
  readonly key: string;
  readonly pathId: number;
  readonly sequence: number;
}

/** The connection IDs that we have given the peer for one path (RFC 9000, section 5.1). */
export class LocalIds {
  nextSequence = 0;
  private active: LocalId[] = [];

  constructor(
    private readonly pathId: number,
    private readonly context: ConnectionContext,
    /** The connection's IDs of all paths, by key. */
    private readonly directory: Map<string, LocalId>,
  ) {}

  get count(): number {
    return this.active.length;
  }

  /** Whether the peer has acknowledged the path's first ID. */
  get reachedPeer(): boolean {
    const isFirst = (frame: Frame): boolean =>
      frame.type === 'new_connection_id' && frame.pathId === this.pathId && frame.sequence === 0;
    return this.nextSequence > 0 && !this.context.control.hasPending(isFirst);
  }

  /** Makes an ID that the handshake carries to the peer. */
  create(): { connectionId: Buffer; resetToken: Buffer } {
    const { key, connectionId, resetToken } = this.context.issuer.issue();
    const id = { key, pathId: this.pathId, sequence: this.nextSequence++ };
    this.active = this.active.concat(id);
    this.directory.set(id.key, id);
    return { connectionId, resetToken };
  }

  /** Issues IDs until the peer has this many, or as many as it takes. */
  replenish(count: number): void {
    const { context, pathId } = this;
    while (this.active.length < Math.min(count, context.peerParameters.activeConnectionIdLimit)) {
      const sequence = this.nextSequence;
      context.control.send({ type: 'new_connection_id', pathId, sequence, retirePriorTo: 0, ...this.create() });
    }
  }

  /** RFC 9000, section 19.16. */
  onRetire(sequence: number, carriedBy: LocalId | undefined): void {
    if (sequence >= this.nextSequence) {
      throw new TransportError('PROTOCOL_VIOLATION', 'a connection ID that was never issued is retired');
    }
    const id = this.active.find((each) => each.sequence === sequence);
    if (!id) return;
    if (id === carriedBy) throw new TransportError('PROTOCOL_VIOLATION', 'a packet retires its own connection ID');
    this.active = this.active.filter((each) => each !== id);
    this.forget(id);
  }

  retireAll(): void {
    for (const id of this.active.splice(0)) this.forget(id);
  }

  private forget({ key }: LocalId): void {
    this.directory.delete(key);
    this.context.issuer.retire(key);
  }
}

import type { ConnectionContext } from '../connection/context.js';
import { LocalIds, type LocalId } from './local-ids.js';
import { RemoteIds } from './remote-ids.js';

/** The connection IDs that the two ends have issued under one path ID. */
export interface IdSet {
  readonly local: LocalIds;
  readonly remote: RemoteIds;
}

/** A connection's IDs. The handshake and the frames of RFC 9000 fill the first set, and a dialect may add others. */
export class ConnectionIds {
  /** All of ours, by key. */
  readonly directory = new Map<string, LocalId>();
  readonly first: IdSet;

  constructor(private readonly context: ConnectionContext) {
    this.first = this.createSet(0);
  }

  createSet(pathId: number): IdSet {
    return { local: this.createLocal(pathId), remote: new RemoteIds(pathId, this.context) };
  }

  createLocal(pathId: number): LocalIds {
    return new LocalIds(pathId, this.context, this.directory);
  }

  retireAll(): void {
    for (const key of this.directory.keys()) this.context.issuer.retire(key);
    this.directory.clear();
  }
}

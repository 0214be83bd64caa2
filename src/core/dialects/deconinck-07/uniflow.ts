import type { LocalIds } from '../../paths/local-ids.js';
import type { Path } from '../../paths/path.js';
import type { RemoteIds } from '../../paths/remote-ids.js';
import type { Route } from '../../paths/route.js';
import { Outflow } from '../../recovery/outflow.js';

/** Section 5.4. It lasts as long as the connection, and serves one path after another. */
export class SendingUniflow {
  path: Path | undefined;
  /** The peer's name for the address at which it receives this uniflow. */
  peerAddressId: number | undefined;

  constructor(
    readonly id: number,
    readonly ids: RemoteIds,
    /** Its packet numbers run on from path to path, which keeps its nonces unique. */
    readonly outflow = new Outflow(id),
  ) {}

  get state(): 'UNUSED' | 'ACTIVE' {
    return this.path?.opened ? 'ACTIVE' : 'UNUSED';
  }
}

/** Section 5.3. What has arrived on it is in the inflow with its ID. */
export class ReceivingUniflow {
  /** The highest sequence number among the connection IDs that have been used on it. */
  newestSequence = 0;
  /**
   * The peer's name for the address that it sends from. A NAT may change that address, but only a move changes the
   * connection ID, so the name holds for the ID that was newest when it was given.
   */
  source: { readonly addressId: number; readonly sequence: number } | undefined;

  constructor(
    readonly id: number,
    readonly ids: LocalIds,
  ) {
    if (id === 0) this.source = { addressId: 0, sequence: 0 };
  }

  comesFrom(addressId: number, { inflow, arrivalIdSequence }: Route): boolean {
    return this.source?.addressId === addressId && inflow?.id === this.id && arrivalIdSequence === this.source.sequence;
  }
}

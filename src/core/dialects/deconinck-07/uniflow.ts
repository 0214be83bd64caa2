import type { LocalIds } from '../../paths/local-ids.js';
import type { Path } from '../../paths/path.js';
import type { RemoteIds } from '../../paths/remote-ids.js';
import { Outflow } from '../../recovery/outflow.js';

/** Section 5.4. It lasts as long as the connection, and serves one path after another. */
export class SendingUniflow {
  path: Path | undefined;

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
export interface ReceivingUniflow {
  readonly id: number;
  readonly ids: LocalIds;
  /** The peer's name for the address that it sends from, whatever a NAT makes of that address. */
  peerAddressId: number | undefined;
}

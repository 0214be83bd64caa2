import type { ControlFrames } from '../../connection/control-frames.js';
import type { Inflow } from '../../paths/inflow.js';
import type { RemoteId } from '../../paths/remote-ids.js';
import type { FrameOf } from '../../wire/frames.js';

type StatusFrame = FrameOf<'path_status'>;

/**
 * PATH_STATUS frames and their sequence numbers, which run for each Path Identifier (section 9.1). A frame names the
 * connection ID that its receiver sends to, so we can speak of a path only once a packet has come on it.
 */
export class Statuses {
  private readonly said = new WeakMap<Inflow, StatusFrame>();
  private readonly heard = new WeakMap<RemoteId, number>();

  constructor(private readonly control: ControlFrames) {}

  /** Sends a frame if this is news. An abandoned path stays so. */
  announce(inflow: Inflow, status: StatusFrame['status'], wantedPriority: number): void {
    const said = this.said.get(inflow) ?? { sequence: -1, status: 'available', priority: 0 };
    const priority = status === 'available' ? wantedPriority : 0;
    if (said.status === 'abandon' || (said.status === status && said.priority === priority)) return;
    const frame = { type: 'path_status', pathId: inflow.id, sequence: said.sequence + 1, status, priority } as const;
    this.said.set(inflow, frame);
    this.control.send(frame);
  }

  /** Notes the frame, and says whether it is newer than all before it. */
  isNews(id: RemoteId, { sequence }: StatusFrame): boolean {
    if (sequence <= (this.heard.get(id) ?? -1)) return false;
    this.heard.set(id, sequence);
    return true;
  }
}

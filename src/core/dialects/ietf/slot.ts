import type { ControlFrames } from '../../connection/control-frames.js';
import type { IdSet } from '../../paths/connection-ids.js';
import { noWishes, type Path, type PathWishes } from '../../paths/path.js';
import type { FrameOf } from '../../wire/frames.js';

/** What belongs to a path ID, from before its path is opened until after it is abandoned. */
export class PathSlot {
  abandoned = false;
  /** Set once both ends have sent PATH_ABANDON. */
  discardAtMs = Infinity;
  path: Path | undefined;
  /** They can arrive before the path's first packet, and are then kept here. */
  private earlyWishes: PathWishes | undefined;
  private peerStatusSequence = -1;
  private peerPreferenceSequence = -1;
  private said: Readonly<PathWishes> | undefined;
  private nextSequence = 0;

  constructor(
    readonly id: number,
    readonly ids: IdSet,
  ) {}

  get peerWishes(): PathWishes {
    return this.path?.peerWishes ?? (this.earlyWishes ??= noWishes());
  }

  attach(path: Path): void {
    path.peerWishes = this.earlyWishes ?? path.peerWishes;
    this.path = path;
  }

  onStatus({ sequence, status }: FrameOf<'path_status'>): void {
    if (sequence <= this.peerStatusSequence) return;
    this.peerStatusSequence = sequence;
    this.peerWishes.status = status === 'backup' ? status : 'available';
  }

  onPreference({ sequence, priority, quotaBytes }: FrameOf<'path_preference'>): void {
    if (sequence <= this.peerPreferenceSequence) return;
    this.peerPreferenceSequence = sequence;
    this.peerWishes.priority = priority;
    this.peerWishes.quotaBytes = quotaBytes || Infinity;
  }

  /** Tells the peer what has changed. */
  announce(wishes: Readonly<PathWishes>, withPreferences: boolean, control: ControlFrames): void {
    const { status, priority, quotaBytes } = wishes;
    const { id: pathId, said = noWishes() } = this;
    if (status !== said.status) control.send({ type: 'path_status', pathId, sequence: this.nextSequence++, status });
    if (withPreferences && (priority !== said.priority || quotaBytes !== said.quotaBytes)) {
      const quota = quotaBytes === Infinity ? 0 : Math.max(1, quotaBytes);
      control.send({ type: 'path_preference', pathId, sequence: this.nextSequence++, priority, quotaBytes: quota });
    }
    this.said = wishes;
  }
}

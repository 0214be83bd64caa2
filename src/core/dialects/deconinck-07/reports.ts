import type { ControlFrames } from '../../connection/control-frames.js';
import type { PathSet } from '../../paths/path-set.js';
import type { Route } from '../../paths/route.js';
import type { FrameOf, UniflowInfo } from '../../wire/frames.js';
import type { ReceivingUniflow, SendingUniflow } from './uniflow.js';

/** UNIFLOWS frames, which tell each end the addresses of the other's uniflows (sections 3.7 and 6.6). */
export class UniflowReports {
  private nextSequence = 0;
  private peerSequence = -1;
  private said = '';

  constructor(
    private readonly paths: PathSet,
    private readonly control: ControlFrames,
    private readonly receiving: readonly ReceivingUniflow[],
  ) {}

  /** Advertises the addresses in use, and sends a report if it has changed. */
  update(uniflows: readonly SendingUniflow[]): void {
    const { open, inflows, ownAddresses } = this.paths;
    // An address that a path has left stays until its route is dropped, by when the peer has followed.
    const routes = open.flatMap(({ routes }) => routes.all.filter((route) => !route.adoptWhenValidated));
    ownAddresses.update(routes.map(({ tuple }) => tuple.local));
    const info = (uniflowId: number, route: Route | undefined): UniflowInfo => ({
      uniflowId,
      addressId: (route && ownAddresses.idOf(route.tuple.local)) ?? 0,
    });
    const receiving = this.receiving.map(({ id }) => info(id, inflows.get(id)?.route));
    const sending = uniflows.filter(({ state }) => state === 'ACTIVE').map(({ id, path }) => info(id, path?.route));
    const report = JSON.stringify([receiving, sending]);
    if (report === this.said) return;
    this.said = report;
    this.control.send({ type: 'uniflows', sequence: this.nextSequence++, receiving, sending });
  }

  /** Uniflows that we never proposed are passed over. */
  onFrame({ sequence, sending }: FrameOf<'uniflows'>): void {
    const { inflows, peerAddresses } = this.paths;
    if (sequence <= this.peerSequence) return;
    this.peerSequence = sequence;
    for (const uniflow of this.receiving) {
      const info = sending.find(({ uniflowId }) => uniflowId === uniflow.id);
      const inflow = inflows.get(uniflow.id);
      if (info) peerAddresses.noteId((uniflow.peerAddressId = info.addressId));
      else if (inflow) inflow.path.peerSends = false;
    }
  }
}

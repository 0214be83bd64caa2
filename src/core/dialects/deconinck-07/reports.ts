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

  /** Uniflows that we do not know are passed over. */
  onFrame(frame: FrameOf<'uniflows'>, sending: readonly SendingUniflow[]): void {
    const { inflows, peerAddresses } = this.paths;
    if (frame.sequence <= this.peerSequence) return;
    this.peerSequence = frame.sequence;
    const addressIdOf = (infos: readonly UniflowInfo[], id: number): number | undefined => {
      const addressId = infos.find(({ uniflowId }) => uniflowId === id)?.addressId;
      if (addressId !== undefined) peerAddresses.noteId(addressId);
      return addressId;
    };
    for (const uniflow of this.receiving) {
      const addressId = addressIdOf(frame.sending, uniflow.id);
      const inflow = inflows.get(uniflow.id);
      if (addressId === undefined && inflow) inflow.path.peerSends = false;
      if (addressId === undefined || addressId === uniflow.source?.addressId) continue;
      uniflow.source = { addressId, sequence: uniflow.newestSequence };
    }
    // The peer gives 0 also for a uniflow on which nothing has come.
    for (const uniflow of sending) uniflow.peerAddressId = addressIdOf(frame.receiving, uniflow.id) || undefined;
  }
}

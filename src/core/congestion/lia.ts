import type { AckEvent } from './controller.js';
import { LossBasedController } from './loss-based.js';

/** The linked increases of RFC 6356: together the paths take what one flow would get on the best of them. */
export class Lia extends LossBasedController {
  protected avoidCongestion(ack: AckEvent): void {
    let best = this.windowBytes / this.path.rtt.smoothedMs ** 2;
    let totalRate = this.windowBytes / this.path.rtt.smoothedMs;
    for (const { controller, rtt } of this.path.peers) {
      if (controller === this) continue;
      best = Math.max(best, controller.windowBytes / rtt.smoothedMs ** 2);
      totalRate += controller.windowBytes / rtt.smoothedMs;
    }
    // Equations 1 and 2, in which the total window cancels out.
    const share = Math.min(best / totalRate ** 2, 1 / this.windowBytes);
    this.windowBytes += share * ack.ackedBytes * this.path.maxDatagramBytes;
  }
}

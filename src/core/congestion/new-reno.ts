import type { AckEvent } from './controller.js';
import { LossBasedController } from './loss-based.js';

/** RFC 9002, section 7: one more datagram for each window acknowledged. */
export class NewReno extends LossBasedController {
  protected avoidCongestion(ack: AckEvent): void {
    this.windowBytes += (this.path.maxDatagramBytes * ack.ackedBytes) / this.windowBytes;
  }
}

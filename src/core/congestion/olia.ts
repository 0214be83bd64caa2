import type { AckEvent } from './controller.js';
import { LossBasedController } from './loss-based.js';

/**
 * The opportunistic linked increases of Khalili, Gast, Popovic and Le Boudec. Like LIA it couples the paths, and it
 * also moves window from the largest ones to those that lose least and yet have less.
 */
export class Olia extends LossBasedController {
  private bytesSinceLoss = 0;
  private bytesBetweenLosses = 0;

  override onAck(ack: AckEvent): void {
    this.bytesSinceLoss += ack.ackedBytes;
    super.onAck(ack);
  }

  protected avoidCongestion(ack: AckEvent): void {
    const all = [this, ...this.path.peers.map((peer) => peer.controller).filter((other) => other !== this)].filter(
      (controller) => controller instanceof Olia,
    );
    const totalRate = all.reduce((sum, each) => sum + each.windowBytes / each.rttMs, 0);
    const coupled = this.windowBytes / this.rttMs ** 2 / totalRate ** 2;
    const increase = (coupled + this.alpha(all) / this.windowBytes) * ack.ackedBytes * this.path.maxDatagramBytes;
    this.windowBytes = Math.max(this.windowBytes + increase, this.minWindowBytes);
  }

  protected override reduce(): number {
    this.bytesBetweenLosses = this.bytesSinceLoss;
    this.bytesSinceLoss = 0;
    return super.reduce();
  }

  /** Proportional to the square of the rate that a single flow would reach on this path. */
  private get quality(): number {
    return Math.max(this.bytesSinceLoss, this.bytesBetweenLosses) / this.rttMs ** 2;
  }

  private alpha(all: readonly Olia[]): number {
    const largestBytes = Math.max(...all.map((each) => each.windowBytes));
    const bestQuality = Math.max(...all.map((each) => each.quality));
    const largest = all.filter((each) => each.windowBytes === largestBytes);
    const deserving = all.filter((each) => each.quality === bestQuality && !largest.includes(each));
    if (deserving.includes(this)) return 1 / (all.length * deserving.length);
    return deserving.length > 0 && largest.includes(this) ? -1 / (all.length * largest.length) : 0;
  }
}

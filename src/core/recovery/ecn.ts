import type { EcnCounts } from '../wire/frames.js';

export const NOT_ECT = 0;
export const ECT_1 = 1;
export const ECT_0 = 2;
export const CE = 3;

const TESTING_PACKETS = 10;
const NO_COUNTS: EcnCounts = { ect0: 0, ect1: 0, ce: 0 };

/** Finds out whether a path carries ECN marks, and stops marking if not (RFC 9000, section 13.4.2 and appendix A.4). */
export class EcnValidator {
  state: 'testing' | 'unknown' | 'capable' | 'failed' = 'testing';
  private markedSent = 0;
  private testingLeft = TESTING_PACKETS;
  private reported = NO_COUNTS;

  get codepoint(): number {
    return this.state === 'testing' || this.state === 'capable' ? ECT_0 : NOT_ECT;
  }

  onMarkedSent(): void {
    this.markedSent++;
    if (this.state === 'testing' && --this.testingLeft === 0) this.state = 'unknown';
  }

  /** The route has changed, or has gone silent and may be dropping marked packets. The peer's counts run on. */
  retest(): void {
    if (this.state !== 'capable') return;
    this.state = 'testing';
    this.testingLeft = TESTING_PACKETS;
  }

  /** For an ACK frame that raises the largest acknowledged. Returns whether it reports new congestion. */
  onAck(counts: EcnCounts | undefined, newlyAckedMarked: number): boolean {
    if (this.state === 'failed' || (!counts && newlyAckedMarked === 0)) return false;
    const { ect0, ect1, ce } = counts ?? NO_COUNTS;
    const before = this.reported;
    const valid =
      ect1 === 0 &&
      ect0 >= before.ect0 &&
      ce >= before.ce &&
      ect0 + ce <= this.markedSent &&
      ect0 + ce - before.ect0 - before.ce >= newlyAckedMarked &&
      // A path that marks every packet is broken rather than congested.
      (ect0 > 0 || ce < TESTING_PACKETS);
    if (!valid) {
      this.state = 'failed';
      return false;
    }
    this.reported = { ect0, ect1, ce };
    if (newlyAckedMarked > 0 && ect0 > 0) this.state = 'capable';
    return ce > before.ce;
  }
}

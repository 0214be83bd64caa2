import { sameAddress, type SocketAddress } from '../address.js';
import { MAX_PENDING_PATH_RESPONSES } from '../limits.js';
import type { Inflow } from './inflow.js';
import type { RemoteId } from './remote-ids.js';

/** The socket that datagrams leave by, of which the core knows only this. */
export interface Egress {
  readonly ecn: boolean;
  readonly dontFragment: boolean;
}

export interface FourTuple {
  readonly socket: Egress;
  readonly local: SocketAddress;
  readonly remote: SocketAddress;
}

export function sameTuple(a: FourTuple, b: FourTuple): boolean {
  return a.socket === b.socket && sameAddress(a.remote, b.remote) && sameAddress(a.local, b.local);
}

/** RFC 9000, section 8. */
const AMPLIFICATION_FACTOR = 3;

/** Challenges back off no further than this, so that a link that returns is soon found. */
const MAX_CHALLENGE_INTERVAL_MS = 750;
const MAX_REMEMBERED_CHALLENGES = 8;
/** A client whose own validation has succeeded may have given up its other paths, so a server holds out longer. */
const SERVER_VALIDATION_ATTEMPTS = 10;

/** Room for a challenge and a response, and too little for any other kind of packet. */
const SMALL_PROBE_BYTES = 64;

/** What all routes to an advertised address may still send there, until one of them is validated. */
export interface Credit {
  leftBytes: number;
}

interface Challenge {
  readonly data: Buffer;
  readonly sentMs: number;
  /** Only a challenge in a full-size datagram proves that the route carries those (RFC 9000, section 8.2.1). */
  readonly fullSize: boolean;
}

/** A 4-tuple that a path uses or might use, and its validation (RFC 9000, section 8.2). */
export class Route {
  destinationId: RemoteId | undefined;
  /** The peer is known to receive here. Until then the anti-amplification limit holds, unless we chose the address. */
  validated = false;
  /** Only a small challenge has been answered, so the route may yet prove too narrow (RFC 9000, section 8.2.1). */
  sizeUnproven = false;
  /** The path moves here once the route is validated. */
  adoptWhenValidated = false;
  /** The sequence number of our connection ID on the latest packet that came this way. The handshake's is 0. */
  arrivalIdSequence = 0;
  /** The packet number space of that packet. */
  inflow: Inflow | undefined;
  challengesReceived = 0;
  credit: Credit | undefined;
  bytesReceived = 0;
  bytesSent = 0;
  readonly responses: Buffer[] = [];
  /** When to send the next PATH_CHALLENGE, and when to give up. */
  challengeDueMs = Infinity;
  giveUpMs = Infinity;
  private grantedBytes = 0;
  private failedValidations = 0;
  private challengeIntervalMs = 0;
  private challenges: Challenge[] = [];
  private bytesReceivedAtCheck = 0;

  constructor(
    readonly tuple: FourTuple,
    readonly chosenByPeer: boolean,
  ) {}

  /** What the anti-amplification limit lets us send. */
  get allowanceBytes(): number {
    if (this.validated) return Infinity;
    if (!this.chosenByPeer) return this.credit ? Math.min(this.credit.leftBytes, SMALL_PROBE_BYTES) : Infinity;
    return AMPLIFICATION_FACTOR * this.bytesReceived + this.grantedBytes - this.bytesSent;
  }

  onSent(bytes: number): void {
    this.bytesSent += bytes;
    if (this.credit) this.credit.leftBytes -= bytes;
  }

  /** Allows this much to an address that the peer has advertised, and from which nothing has come. */
  grant(bytes: number): void {
    this.grantedBytes = bytes;
  }

  /** Whether the peer has tried an address that is not yet validated since this was last asked. */
  takeSignOfLife(): boolean {
    const heard = this.bytesReceived > this.bytesReceivedAtCheck;
    this.bytesReceivedAtCheck = this.bytesReceived;
    return heard && this.chosenByPeer && !this.validated;
  }

  /** Counts a validation that has failed, and says whether to begin another. */
  mayRetry(): boolean {
    return this.chosenByPeer && this.bytesReceived > 0 && ++this.failedValidations < SERVER_VALIDATION_ATTEMPTS;
  }

  startValidation(intervalMs: number, timeoutMs: number, nowMs: number): void {
    this.challengeDueMs = nowMs;
    this.challengeIntervalMs = intervalMs;
    this.giveUpMs = nowMs + timeoutMs;
  }

  stopValidation(): void {
    this.challengeDueMs = this.giveUpMs = Infinity;
    this.challenges = [];
  }

  onChallengeSent(data: Buffer, fullSize: boolean, nowMs: number): void {
    const intervalMs = this.challengeIntervalMs;
    if (this.challenges.push({ data, fullSize, sentMs: nowMs }) > MAX_REMEMBERED_CHALLENGES) this.challenges.shift();
    this.challengeDueMs = nowMs + intervalMs;
    this.challengeIntervalMs = Math.max(intervalMs, Math.min(2 * intervalMs, MAX_CHALLENGE_INTERVAL_MS));
  }

  onChallenge(data: Buffer): void {
    if (this.responses.push(data) > MAX_PENDING_PATH_RESPONSES) this.responses.shift();
  }

  /** Returns the round-trip time if the response answers a challenge sent here. */
  onResponse(data: Buffer, nowMs: number): number | undefined {
    const challenge = this.challenges.find((each) => each.data.equals(data));
    if (!challenge) return undefined;
    this.sizeUnproven = !challenge.fullSize && (this.sizeUnproven || !this.validated);
    this.validated = true;
    if (this.credit) this.credit.leftBytes = Infinity;
    this.credit = undefined;
    if (!this.sizeUnproven) {
      this.stopValidation();
    } else {
      this.challenges = this.challenges.filter((each) => each.fullSize);
      this.challengeDueMs = nowMs;
    }
    return nowMs - challenge.sentMs;
  }
}

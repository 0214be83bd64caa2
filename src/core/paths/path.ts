import { isIPv6 } from '../address.js';
import type { CongestionControllerFactory } from '../congestion/controller.js';
import type { ConnectionContext } from '../connection/context.js';
import type { Outflow } from '../recovery/outflow.js';
import { Recovery } from '../recovery/recovery.js';
import type { SentPacket } from '../recovery/sent-packet.js';
import { Copies } from '../scheduling/copies.js';
import { queueMsBehind } from '../scheduling/forecast.js';
import type { SchedulerPath } from '../scheduling/scheduler.js';
import type { AckFrame, Frame, PathStatus } from '../wire/frames.js';
import { MIN_DATAGRAM_BYTES } from '../wire/header.js';
import type { Inflow } from './inflow.js';
import { Liveness } from './liveness.js';
import { MtuDiscovery } from './mtu-discovery.js';
import type { PeerAddresses } from './peer-addresses.js';
import type { RemoteIds } from './remote-ids.js';
import type { Credit, FourTuple, Route } from './route.js';
import { Routes, type RoundTrip, type RouteOwner } from './routes.js';

export type PathState = 'validating' | 'active' | 'receive-only' | 'silent' | 'closed';

/** Why a path was closed. */
export type PathCloseReason = 'application' | 'peer' | 'unreachable' | 'quota';

/** What one end wants of a path. */
export interface PathWishes {
  status: PathStatus;
  /** 0 for none. */
  priority: number;
  /** The path closes when it has carried this much, in both directions together. */
  quotaBytes: number;
}

export function noWishes(): PathWishes {
  return { status: 'available', priority: 0, quotaBytes: Infinity };
}

const NO_WISHES = noWishes();

/** Ethernet's 1,500 bytes less the IP and UDP headers. */
const MAX_IPV4_DATAGRAM_BYTES = 1472;
const MAX_IPV6_DATAGRAM_BYTES = 1452;
/** Kept back from the anti-amplification limit, so that data cannot crowd out another PATH_CHALLENGE. */
const VALIDATION_RESERVE_BYTES = 128;
/** Enough for a short header, an ACK frame or two and the tag. */
const MIN_PACKET_BYTES = 80;

export interface PathOwner {
  readonly peerAddresses: PeerAddresses;
  onChange(): void;
  onRouteLost(path: Path, nowMs: number): void;
}

/** One path of a connection: a 4-tuple, and what we send on it. What arrives there is in the inflows that point to it. */
export class Path implements SchedulerPath, RouteOwner {
  readonly mtu = new MtuDiscovery();
  readonly recovery: Recovery;
  readonly liveness: Liveness;
  readonly copies = new Copies();
  /** The inflows whose acknowledgments are to leave by this path. */
  readonly acksOwed: Inflow[] = [];
  /** Frames that leave by this path, once. */
  readonly signals: Frame[] = [];
  sendableBytes = 0;
  queueMs = 0;

  readonly routes: Routes;
  /** Whether the path has ever been validated. */
  opened = false;
  end: PathCloseReason | undefined;
  ownWishes: Readonly<PathWishes> = NO_WISHES;
  peerWishes = noWishes();
  bytesSent = 0;
  bytesReceived = 0;
  packetsSent = 0;
  packetsReceived = 0;
  /** Stream data that had been sent before, here or elsewhere. */
  bytesRepeated = 0;
  lastReceivedMs: number;
  /** When a packet last brought more than upkeep. */
  lastDataMs = -Infinity;
  /** Whether the peer sends more than probes here, and so has validated its direction. */
  peerSends = false;

  constructor(
    readonly id: number,
    route: Route,
    remoteIds: RemoteIds,
    outflow: Outflow,
    private readonly context: ConnectionContext,
    private readonly owner: PathOwner,
    rttGuessMs: number,
    nowMs: number,
  ) {
    this.recovery = new Recovery(id, outflow, context, this.mtu, rttGuessMs);
    this.liveness = new Liveness(this.recovery, this);

    this.routes = new Routes(route, remoteIds, this);
    this.lastReceivedMs = nowMs;
  }

  get route(): Route {
    return this.routes.current;
  }

  get state(): PathState {
    if (this.end) return 'closed';
    if (!this.opened) return this.peerSends && this.validatesFirst ? 'receive-only' : 'validating';
    return this.liveness.state === 'silent' ? 'silent' : 'active';
  }

  get isBackup(): boolean {
    return this.ownWishes.status === 'backup' || this.peerWishes.status === 'backup';
  }

  get priority(): number {
    return this.ownWishes.priority || this.peerWishes.priority;
  }

  get quotaBytes(): number {
    return Math.min(this.ownWishes.quotaBytes, this.peerWishes.quotaBytes);
  }

  /** Where the directions are apart, a packet from an address says nothing about the way there. */
  get validatesFirst(): boolean {
    return this.context.supports('one-way');
  }

  /** Whether a small packet that is more than a probe may leave now. */
  get canTransmit(): boolean {
    const { route } = this;
    if (this.end || (!this.opened && this.validatesFirst)) return false;
    return route.destinationId !== undefined && route.allowanceBytes >= MIN_PACKET_BYTES;
  }

  get quotaLeftBytes(): number {
    return this.quotaBytes - this.bytesSent - this.bytesReceived;
  }

  get ptoMs(): number {
    return this.recovery.ptoMs;
  }

  get rttMs(): number {
    return this.recovery.rtt.smoothedMs;
  }

  get minRttMs(): number {
    return this.recovery.rtt.minMs;
  }

  get delayMs(): number {
    return this.recovery.rtt.delayMs;
  }

  get rateBytesPerMs(): number {
    const { controller } = this.recovery;
    return controller.bandwidthBytesPerMs || controller.windowBytes / this.rttMs;
  }

  get capacityBytesPerMs(): number {
    const { rateBytesPerMs } = this;
    return this.inSlowStart ? Math.max(this.recovery.trains.bytesPerMs || Infinity, rateBytesPerMs) : rateBytesPerMs;
  }

  get inSlowStart(): boolean {
    return this.recovery.controller.inSlowStart;
  }

  get windowBytes(): number {
    return this.recovery.controller.windowBytes;
  }

  get bytesInFlight(): number {
    return this.recovery.bytesInFlight;
  }

  get oldestSentMs(): number {
    return this.recovery.application.oldestSentMs;
  }

  get maxDatagramBytes(): number {
    return this.mtu.bytes;
  }

  /** What may be sent as far as all but the pacer are concerned. */
  get roomBytes(): number {
    if (!this.route.destinationId) return 0;
    return Math.min(this.recovery.roomBytes, this.route.allowanceBytes - VALIDATION_RESERVE_BYTES);
  }

  /** Works out `sendableBytes` and `queueMs` for this moment. */
  updateSendable(nowMs: number): void {
    const { recovery, maxDatagramBytes } = this;
    const idle = recovery.bytesInFlight === 0;
    const pacedBytes = recovery.pacer.allowanceBytes(
      recovery.controller.pacingBytesPerMs,
      maxDatagramBytes,
      this.minRttMs,
      idle,
      nowMs,
    );
    const bytes = Math.min(this.roomBytes, pacedBytes, Math.max(this.quotaLeftBytes, maxDatagramBytes));
    this.sendableBytes = bytes >= maxDatagramBytes ? bytes : 0;
    // Slow start sends in bursts, which queue although the pipe as a whole is not full.
    const burstMs = this.inSlowStart ? recovery.trains.waitMs(recovery.bytesInFlight, nowMs) : 0;
    this.queueMs = Math.max(burstMs, queueMsBehind(this, recovery.bytesInFlight));
  }

  /** When the pacer lets a packet go that only it holds back. */
  get pacedUntilMs(): number {
    const { recovery, maxDatagramBytes } = this;
    if (this.sendableBytes > 0 || this.roomBytes < maxDatagramBytes) return Infinity;
    return recovery.pacer.nextSendMs(recovery.controller.pacingBytesPerMs, maxDatagramBytes);
  }

  /** Takes an ACK frame for this path that came on `carrier`. Returns the newest packet that it acknowledges anew. */
  onAck(frame: AckFrame, carrier: Path, nowMs: number): SentPacket | undefined {
    const { context, recovery } = this;
    const own = carrier === this;
    // RFC 9002, section 5.3. One that comes by another path may repeat a lost one, and so be honestly late.
    const delayMs = (frame.delay * 2 ** context.peerParameters.ackDelayExponent) / 1000;
    const limitMs = own && context.handshakeConfirmed ? context.peerMaxAckDelayMs : Infinity;
    const newest = recovery.onAck(
      recovery.application,
      frame,
      Math.min(delayMs, limitMs),
      own ? undefined : carrier.delayMs,
      nowMs,
    );
    if (newest) this.liveness.onAcked(newest.flight.sentMs, own, nowMs);
    return newest;
  }

  setCongestionControl(factory: CongestionControllerFactory): void {
    this.recovery.createController = factory;
    this.recovery.controller = factory(this.recovery);
  }

  /** Without don't-fragment a probe would arrive in pieces and prove nothing (RFC 9000, section 14). */
  startMtuDiscovery(): void {
    const { socket, remote } = this.route.tuple;
    const linkBytes = isIPv6(remote.address) ? MAX_IPV6_DATAGRAM_BYTES : MAX_IPV4_DATAGRAM_BYTES;
    const { maxUdpPayloadSize } = this.context.peerParameters;
    this.mtu.start(socket.dontFragment ? Math.min(linkBytes, maxUdpPayloadSize) : MIN_DATAGRAM_BYTES);
  }

  creditFor({ remote }: FourTuple): Credit | undefined {
    return this.owner.peerAddresses.creditFor(remote);
  }

  onRouteAdopted({ tuple }: Route): void {
    this.context.events.push({ type: 'route-adopted', path: this, tuple });
    this.owner.onChange();
  }

  onRouteDropped({ tuple }: Route): void {
    this.context.events.push({ type: 'route-dropped', path: this, tuple });
    this.owner.onChange();
  }

  onRouteProven(previous: Route | undefined, sample: RoundTrip | undefined, nowMs: number): void {
    const { recovery } = this;
    const { local, remote } = this.route.tuple;
    this.opened = true;
    if (
      previous &&
      (previous.tuple.remote.address !== remote.address || previous.tuple.local.address !== local.address)
    ) {
      recovery.restart(sample?.rttMs ?? this.rttMs);
      this.startMtuDiscovery();
    }
    if (sample && !recovery.rtt.measured) recovery.rtt.update(sample.rttMs, 0, sample.returnMs, nowMs);
    this.owner.onChange();
    this.liveness.onProven();
    // It shows the peer where we now are, and shows us what was lost on the way.
    if (previous) this.liveness.pingDue = true;
  }

  onNoRouteLeft(nowMs: number): void {
    if (this.state === 'receive-only') this.routes.validate(this.route, nowMs);
    else this.owner.onRouteLost(this, nowMs);
  }
}

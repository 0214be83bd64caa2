import { invalidArgument, ProtocolError } from './errors.js';
import { DEFAULT_SESSION_STREAMS, DEFAULT_SESSION_WINDOW_BYTES } from './limits.js';
import { Capsule, decodeLimit, encodeVarints, type StreamKind } from './wire.js';

export interface FlowControlOptions {
  /** How many streams of each kind the peer may have open in a session. 100 by default. */
  maxSessionStreams?: number;
  /** How much stream data the peer may send in a session beyond what has been read. 16 MiB by default. */
  sessionWindowBytes?: number;
}

type Settings = ReadonlyMap<number, number>;

/** What a session limits, with the code points for it (sections 5.5 and 5.6). */
interface Resource {
  readonly setting: number;
  readonly maxCapsule: number;
  readonly blockedCapsule: number;
  readonly highestLimit: number;
}

const RESOURCES: Record<StreamKind | 'data', Resource> = {
  data: {
    setting: 0x2b61,
    maxCapsule: Capsule.WT_MAX_DATA,
    blockedCapsule: Capsule.WT_DATA_BLOCKED,
    highestLimit: Infinity,
  },
  unidirectional: {
    setting: 0x2b64,
    maxCapsule: Capsule.WT_MAX_STREAMS_UNI,
    blockedCapsule: Capsule.WT_STREAMS_BLOCKED_UNI,
    highestLimit: 2 ** 60,
  },
  bidirectional: {
    setting: 0x2b65,
    maxCapsule: Capsule.WT_MAX_STREAMS_BIDI,
    blockedCapsule: Capsule.WT_STREAMS_BLOCKED_BIDI,
    highestLimit: 2 ** 60,
  },
};

export function flowControlSettings(options: FlowControlOptions): Settings {
  const { maxSessionStreams = DEFAULT_SESSION_STREAMS, sessionWindowBytes = DEFAULT_SESSION_WINDOW_BYTES } = options;
  for (const [name, value] of Object.entries({ maxSessionStreams, sessionWindowBytes })) {
    if (!Number.isInteger(value) || value < 1 || value > 2 ** 32)
      throw invalidArgument(`${name} must be an integer from 1 to 2^32`);
  }
  return new Map([
    [RESOURCES.data.setting, sessionWindowBytes],
    [RESOURCES.unidirectional.setting, maxSessionStreams],
    [RESOURCES.bidirectional.setting, maxSessionStreams],
  ]);
}

/** Section 5.1. */
export function wantsFlowControl(settings: Settings): boolean {
  return Object.values(RESOURCES).some(({ setting }) => settings.get(setting));
}

export interface CapsuleChannel {
  sendCapsule(type: number, payload: Buffer): void;
  fail(error: ProtocolError): void;
}

/** What the peer lets us use of one resource. */
export class Credit {
  private used = 0;
  private hasCapsule = false;
  private blockedAtLimit = -1;
  private readonly waiters: (() => void)[] = [];

  constructor(
    private readonly resource: Resource,
    private readonly channel: CapsuleChannel,
    private limit: number | bigint,
  ) {}

  /** Takes up to so much. If there is nothing to take, it returns 0 and tells the peer. */
  take(wanted: number): number {
    const limit = Number(this.limit);
    const taken = Math.min(wanted, limit - this.used);
    this.used += taken;
    if (taken === 0 && this.blockedAtLimit < limit) {
      this.blockedAtLimit = limit;
      this.channel.sendCapsule(this.resource.blockedCapsule, encodeVarints(limit));
    }
    return taken;
  }

  /** Resolves when `take` is worth another try. */
  changed(): Promise<void> {
    return new Promise((resolve) => this.waiters.push(resolve));
  }

  /** For data that a reset has kept from being sent. */
  refund(amount: number): void {
    if (amount === 0) return;
    this.used -= amount;
    this.wake();
  }

  wake(): void {
    for (const resolve of this.waiters.splice(0)) resolve();
  }

  onCapsule(type: number, payload: Buffer): void {
    const { maxCapsule, blockedCapsule, highestLimit } = this.resource;
    if (type !== maxCapsule && type !== blockedCapsule) return;
    const limit = decodeLimit(payload);
    if (limit > highestLimit) throw violation('a stream limit is above 2^60');
    if (type === blockedCapsule) return;
    // The first capsule may repeat the setting.
    if (this.hasCapsule ? limit <= this.limit : limit < this.limit) throw violation('a limit has not grown');
    this.hasCapsule = true;
    this.limit = limit;
    this.wake();
  }
}

/** What we let the peer use of one resource. */
export class Window {
  private limit: number;
  private used = 0;
  private released = 0;

  constructor(
    private readonly resource: Resource,
    private readonly channel: CapsuleChannel,
    private readonly size: number,
  ) {
    this.limit = size;
  }

  use(amount: number): void {
    this.used += amount;
    if (this.used > this.limit) this.channel.fail(violation('the peer has gone beyond a limit of the session'));
    else this.raise();
  }

  release(amount: number): void {
    this.released += amount;
    this.raise();
  }

  /** Waits until it can add a quarter of the window, or double what the peer has left, which may be nothing. */
  private raise(): void {
    const gain = this.released + this.size - this.limit;
    if (!(gain > 0 && gain >= Math.min(this.limit - this.used, this.size / 4))) return;
    this.limit += gain;
    this.channel.sendCapsule(this.resource.maxCapsule, encodeVarints(this.limit));
  }
}

export interface Account {
  readonly credit: Credit;
  readonly window: Window;
}

/** A session's limits in both directions (section 5). Without the two ends' settings, there are none. */
export class FlowControl {
  readonly data: Account;
  readonly unidirectional: Account;
  readonly bidirectional: Account;

  constructor(
    channel: CapsuleChannel,
    private readonly settings: { local: Settings; peer: Settings } | undefined,
  ) {
    const initial = (end: Settings | undefined, { setting }: Resource): number =>
      end ? (end.get(setting) ?? 0) : Infinity;
    const account = (resource: Resource): Account => ({
      credit: new Credit(resource, channel, initial(settings?.peer, resource)),
      window: new Window(resource, channel, initial(settings?.local, resource)),
    });
    this.data = account(RESOURCES.data);
    this.unidirectional = account(RESOURCES.unidirectional);
    this.bidirectional = account(RESOURCES.bidirectional);
  }

  get isEnabled(): boolean {
    return this.settings !== undefined;
  }

  private get credits(): Credit[] {
    return [this.data.credit, this.unidirectional.credit, this.bidirectional.credit];
  }

  onCapsule(type: number, payload: Buffer): void {
    if (!this.isEnabled) return;
    if (type === Capsule.WT_MAX_STREAM_DATA || type === Capsule.WT_STREAM_DATA_BLOCKED) {
      throw violation('a capsule belongs to WebTransport over HTTP/2');
    }
    for (const credit of this.credits) credit.onCapsule(type, payload);
  }

  /** Lets all who wait for credit see that the session has ended. */
  wakeAll(): void {
    for (const credit of this.credits) credit.wake();
  }
}

function violation(message: string): ProtocolError {
  return new ProtocolError('WT_FLOW_CONTROL_ERROR', message);
}

import type { Config } from '../config.js';
import type { CongestionControllerFactory, CongestionPath } from '../congestion/controller.js';
import { CONTROLLERS } from '../congestion/index.js';
import type { Dialect, MultipathFeature } from '../dialects/dialect.js';
import type { Environment } from '../environment.js';
import type { QuicError } from '../errors.js';
import * as limits from '../limits.js';
import type { ConnectionIdIssuer } from '../paths/local-ids.js';
import type { Path } from '../paths/path.js';
import type { FourTuple } from '../paths/route.js';
import type { Qlog } from '../qlog.js';
import type { AckPolicy } from '../recovery/received-packets.js';
import { defaultTransportParameters, type TransportParameters } from '../wire/transport-parameters.js';
import type { Version } from '../wire/versions.js';
import { ControlFrames } from './control-frames.js';

export type Side = 'client' | 'server';

export type ConnectionEvent =
  /** Streams can be used before the handshake is complete. */
  | { readonly type: 'early-data' | 'handshake-complete' | 'handshake-confirmed' }
  | { readonly type: 'path'; readonly path: Path }
  /** The peer has added or removed an address. */
  | { readonly type: 'addresses' }
  | { readonly type: 'playback'; readonly bufferMs: number }
  /** A 4-tuple has become a path's own, or is no longer in use. */
  | { readonly type: 'route-adopted' | 'route-dropped'; readonly path: Path; readonly tuple: FourTuple }
  | { readonly type: 'datagram' | 'session' | 'token' | 'qoe'; readonly data: Buffer }
  | { readonly type: 'close'; readonly error: QuicError | undefined };

/** The shortest acknowledgment delay that our timers can keep. */
export const MIN_ACK_DELAY_US = 1000;
/** Well inside the 25 ms that we advertise, which leaves room for a busy event loop. */
const ACK_DELAY_MS = 10;

/** Extensions matter only while parameters are exchanged, so all connections share this one, which stays empty. */
export const NO_EXTENSIONS: TransportParameters['extensions'] = new Map();

/** The facts about a connection that all its parts read. */
export class ConnectionContext {
  readonly control = new ControlFrames();
  readonly events: ConnectionEvent[] = [];
  readonly localParameters: TransportParameters;
  readonly ackPolicy: AckPolicy = { ackElicitingThreshold: 1, maxAckDelayMs: ACK_DELAY_MS, reorderingThreshold: 1 };
  /** The defaults until the peer's arrive, or those remembered for 0-RTT. */
  peerParameters = defaultTransportParameters();
  dialect: Dialect | undefined;
  trace: Qlog | undefined;
  handshakeComplete = false;
  handshakeConfirmed = false;
  sendingPaths: readonly CongestionPath[] = [];
  /** When stream data or a datagram was last sent or received. */
  lastActivityMs = -Infinity;

  constructor(
    readonly side: Side,
    readonly config: Config,
    readonly environment: Environment,
    readonly issuer: ConnectionIdIssuer,
    public version: Version,
  ) {
    const factor = side === 'client' ? limits.CLIENT_WINDOW_FACTOR : 1;
    const streamWindowBytes = Math.min(
      config.initialStreamWindowBytes ?? factor * limits.INITIAL_STREAM_WINDOW_BYTES,
      config.maxStreamWindowBytes,
    );
    this.localParameters = {
      ...defaultTransportParameters(),
      maxIdleTimeoutMs: config.idleTimeoutMs,
      initialMaxData: Math.min(factor * limits.INITIAL_CONNECTION_WINDOW_BYTES, config.maxReceiveWindowBytes),
      initialMaxStreamDataBidiLocal: streamWindowBytes,
      initialMaxStreamDataBidiRemote: streamWindowBytes,
      initialMaxStreamDataUni: streamWindowBytes,
      initialMaxStreamsBidi: config.maxBidirectionalStreams,
      initialMaxStreamsUni: config.maxUnidirectionalStreams,
      activeConnectionIdLimit: Math.max(
        limits.ACTIVE_CONNECTION_ID_LIMIT,
        ...config.dialects.map((dialect) => dialect.connectionIdLimit?.(config) ?? 0),
      ),
      resetStreamAt: true,
      maxDatagramFrameSize: config.datagrams ? 65535 : 0,
      minAckDelayUs: MIN_ACK_DELAY_US,
      extensions: NO_EXTENSIONS,
    };
  }

  get peerMaxAckDelayMs(): number {
    return this.peerParameters.maxAckDelayMs;
  }

  /** The dialect in use, or all that may yet be agreed. */
  get possibleDialects(): readonly Dialect[] {
    if (this.dialect) return [this.dialect];
    return this.handshakeComplete ? [] : this.config.dialects;
  }

  /** The controller of each path that is given no other. */
  get congestionControl(): CongestionControllerFactory {
    return this.config.congestionControl ?? CONTROLLERS[this.dialect?.congestionControl ?? 'bbr'];
  }

  supports(feature: MultipathFeature): boolean {
    return this.dialect?.features.has(feature) ?? false;
  }
}

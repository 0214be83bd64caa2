import type { Config } from '../config.js';
import type { CongestionControlName } from '../congestion/index.js';
import type { ConnectionContext } from '../connection/context.js';
import type { PathNaming } from '../paths/naming.js';
import type { PathSet } from '../paths/path-set.js';
import type { PacketKeys } from '../protection/packet-keys.js';
import type { Frame } from '../wire/frames.js';
import type { Reader } from '../wire/reader.js';
import type { TransportParameters } from '../wire/transport-parameters.js';
import type { Writer } from '../wire/writer.js';

export type DialectName = 'ietf' | 'liu-03' | 'deconinck-07';

/** What a dialect can tell the peer. With `one-way`, each direction of a path is opened, validated and closed by itself. */
export type MultipathFeature = 'backup' | 'priority' | 'quota' | 'qoe' | 'addresses' | 'one-way';

/** One way of putting multipath on the wire. The engine speaks through it and never asks which one it is. */
export interface Dialect {
  readonly name: DialectName;
  readonly features: ReadonlySet<MultipathFeature>;
  /** The error code for one of its frames outside a 1-RTT packet. */
  readonly violationCode: number;
  /** The controller to use unless the application has chosen one. */
  readonly congestionControl?: CongestionControlName;
  /** Whether a key update must be acknowledged on every path before the next. */
  readonly confirmsKeysOnEachPath?: boolean;
  /** Whether ACK_FREQUENCY goes by the sum of the paths' windows, and not by the smallest. */
  readonly acksByTotalWindow?: boolean;

  offer(parameters: TransportParameters, context: ConnectionContext): void;
  /** The dialect as far as the peer has offered it too, or undefined if it has not. */
  agree(peer: TransportParameters, context: ConnectionContext): Dialect | undefined;
  /** The connection IDs that it needs each end to hold, if more than usual. */
  connectionIdLimit?(config: Config): number;
  createNaming(paths: PathSet, context: ConnectionContext, peer: TransportParameters): PathNaming;

  /** Returns undefined for a type that is not one of the dialect's own. */
  decodeFrame(reader: Reader, type: number): Frame | undefined;
  /** Writes a frame of a 1-RTT packet, in the dialect's form where it has one. */
  encodeFrame(writer: Writer, frame: Frame): void;
  /** What the first 32 bits of the IV are xored with, for the 1-RTT packets of a packet number space. */
  nonceSpace(spaceId: number, keys: Pick<PacketKeys, 'ivHead'>): number;
}

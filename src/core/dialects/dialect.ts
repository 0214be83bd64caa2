import type { Frame } from '../wire/frames.js';
import type { Reader } from '../wire/reader.js';
import type { TransportParameters } from '../wire/transport-parameters.js';
import type { Writer } from '../wire/writer.js';

export type DialectName = 'ietf';

/** One way of putting multipath on the wire. The engine speaks through it and never asks which one it is. */
export interface Dialect {
  readonly name: DialectName;
  offer(parameters: TransportParameters, maxPathId: number): void;
  /** The highest path ID that the peer takes, or undefined if it did not offer this dialect. */
  peerMaxPathId(parameters: TransportParameters): number | undefined;
  /** Returns undefined for a type that is not one of the dialect's own. */
  decodeFrame(reader: Reader, type: number): Frame | undefined;
  /** Writes a frame of a 1-RTT packet, in the dialect's form where it has one. */
  encodeFrame(writer: Writer, frame: Frame): void;
  /** The 32 bits that stand before the packet number in a path's nonces. */
  nonceSpace(pathId: number): number;
}

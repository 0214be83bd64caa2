/** draft-ietf-quic-multipath-21, and the two extensions of our own that docs/protocol.md specifies. */
import type { ConnectionContext } from '../../connection/context.js';
import { TransportError, TransportErrorCode } from '../../errors.js';
import { NO_BYTES } from '../../wire/header.js';
import {
  flagExtension,
  integerExtension,
  setIntegerExtension,
  type TransportParameters,
} from '../../wire/transport-parameters.js';
import type { Dialect } from '../dialect.js';
import { decodePathFrame, encodePathFrame, HIGHEST_PATH_ID } from './frames.js';
import { PathIds } from './naming.js';
import { decodeSignalFrame, encodeSignalFrame } from './signal-frames.js';

const INITIAL_MAX_PATH_ID = 0x3e;
const FAST_PATH_START = 0x6d7071;
const PATH_SIGNALS = 0x6d7073;

function maxPathId(parameters: TransportParameters): number | undefined {
  return integerExtension(parameters, INITIAL_MAX_PATH_ID, HIGHEST_PATH_ID);
}

function offerDraft(parameters: TransportParameters, { config, side }: ConnectionContext): void {
  setIntegerExtension(parameters, INITIAL_MAX_PATH_ID, config.maxPaths - 1);
  if (side === 'server') parameters.extensions.set(FAST_PATH_START, NO_BYTES);
}

/** As other stacks speak it. */
const draft21: Dialect = {
  name: 'ietf',
  features: new Set(['backup']),
  violationCode: TransportErrorCode.PROTOCOL_VIOLATION,
  offer: offerDraft,

  agree(peer) {
    if (maxPathId(peer) === undefined) return undefined;
    if (peer.initialSourceConnectionId?.length === 0) {
      throw new TransportError('PROTOCOL_VIOLATION', 'multipath is offered with a zero-length connection ID');
    }
    return flagExtension(peer, PATH_SIGNALS) ? ietf : draft21;
  },

  createNaming: (paths, context, peer) =>
    new PathIds(
      paths,
      context,
      maxPathId(peer) ?? 0,
      context.side === 'server' || flagExtension(peer, FAST_PATH_START),
    ),
  decodeFrame: decodePathFrame,
  encodeFrame: encodePathFrame,
  nonceSpace: (pathId) => pathId,
};

/** With the path signals. */
export const ietf: Dialect = {
  ...draft21,
  features: new Set(['backup', 'priority', 'quota', 'qoe', 'addresses']),

  offer(parameters, context) {
    offerDraft(parameters, context);
    parameters.extensions.set(PATH_SIGNALS, NO_BYTES);
  },

  decodeFrame: decodeSignalFrame,
  encodeFrame: encodeSignalFrame,
};

/** draft-deconinck-quic-multipath-07. docs/protocol.md gives our reading wherever its text is unclear. */
import { TransportErrorCode, violation } from '../../errors.js';
import { integerExtension, setIntegerExtension, type TransportParameters } from '../../wire/transport-parameters.js';
import type { Dialect } from '../dialect.js';
import { decodeUniflowFrame, encodeUniflowFrame } from './frames.js';
import { Uniflows } from './naming.js';

const MAX_SENDING_UNIFLOW_ID = 0x40;
/** Section 8.1. */
const HIGHEST_UNIFLOW_ID = 2 ** 61;

function maxSendingUniflowId(parameters: TransportParameters): number | undefined {
  return integerExtension(parameters, MAX_SENDING_UNIFLOW_ID, HIGHEST_UNIFLOW_ID);
}

export const deconinck07: Dialect = {
  name: 'deconinck-07',
  features: new Set(['addresses', 'one-way']),
  violationCode: TransportErrorCode.PROTOCOL_VIOLATION,
  // Section 3.11.
  congestionControl: 'lia',

  offer: (parameters, { config }) =>
    setIntegerExtension(parameters, MAX_SENDING_UNIFLOW_ID, config.maxSendingPaths - 1),

  agree(peer, { config, side }) {
    if (maxSendingUniflowId(peer) === undefined) return undefined;
    if (peer.initialSourceConnectionId?.length !== 0 || config.maxSendingPaths === 1) return deconinck07;
    // Section 5.1. A client chooses its connection ID before it can know.
    if (side === 'server') return undefined;
    throw violation('uniflows are accepted with a zero-length connection ID');
  },

  createNaming: (paths, context, peer) => new Uniflows(paths, context, maxSendingUniflowId(peer) ?? 0),
  decodeFrame: decodeUniflowFrame,
  encodeFrame: encodeUniflowFrame,
  /**
   * Section 8.1: the leftmost bits of the nonce are the Uniflow ID itself, so the IV's are cancelled. With 32 of them
   * and 64 for the packet number, two nonces under one key are equal only if both of these are.
   */
  nonceSpace: (uniflowId, keys) => (uniflowId ^ keys.ivHead) >>> 0,
};

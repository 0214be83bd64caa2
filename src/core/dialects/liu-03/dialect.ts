/** draft-liu-multipath-quic-03. docs/protocol.md gives our reading wherever its text is unclear. */
import { integerExtension, setIntegerExtension } from '../../wire/transport-parameters.js';
import type { Dialect } from '../dialect.js';
import { decodeLiuFrame, encodeLiuFrame } from './frames.js';
import { connectionIdsFor, SequenceNames } from './naming.js';

const ENABLE_MULTIPATH = 0xbaba;
/** The draft names this error without a value. Its successor, draft-ietf-quic-multipath-01, has this one. */
const MP_PROTOCOL_VIOLATION = 0xba01;

export const liu03: Dialect = {
  name: 'liu-03',
  features: new Set(['backup', 'priority', 'qoe']),
  violationCode: MP_PROTOCOL_VIOLATION,
  // Sections 5.2 and 10.
  confirmsKeysOnEachPath: true,
  acksByTotalWindow: true,

  offer: (parameters) => setIntegerExtension(parameters, ENABLE_MULTIPATH, 1),
  agree: (peer) => (integerExtension(peer, ENABLE_MULTIPATH, 1) === 1 ? liu03 : undefined),
  connectionIdLimit: connectionIdsFor,
  createNaming: (paths, context) => new SequenceNames(paths, context),
  decodeFrame: decodeLiuFrame,
  encodeFrame: encodeLiuFrame,
  // Section 5.1.
  nonceSpace: (sequence) => sequence,
};

/**
 * Which of the workers on one port a connection ID belongs to. The kernel has to work that out and cannot decrypt, so the
 * answer is in the first octet's free bits (draft-ietf-quic-load-balancers-21, section 7.2): those bits plus the last two
 * bytes, modulo the number of workers. The same sum spreads the IDs that new clients make up.
 */
import { LOCAL_ID_BYTES } from '../paths/local-ids.js';
import { FREE_BITS } from './quic-lb.js';

export const MAX_WORKERS = FREE_BITS + 1;
export const TAIL_OFFSET = LOCAL_ID_BYTES - 2;

export interface WorkerPlace {
  readonly index: number;
  readonly count: number;
}

export function workerOf(connectionId: Buffer, count: number): number {
  return ((connectionId[0] & FREE_BITS) + connectionId.readUInt16BE(TAIL_OFFSET)) % count;
}

export function steerTo({ index, count }: WorkerPlace, connectionId: Buffer): void {
  connectionId[0] &= ~FREE_BITS;
  connectionId[0] |= (index + count - workerOf(connectionId, count)) % count;
}

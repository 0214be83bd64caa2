import { createHmac } from 'node:crypto';
import type { Environment } from '../environment.js';
import { RESET_TOKEN_BYTES } from '../wire/frames.js';
import { FIXED_BIT } from '../wire/header.js';

/** Five unpredictable bytes and the token (RFC 9000, section 10.3). */
export const MIN_STATELESS_RESET_BYTES = 21;
/** Long enough to pass for a packet with the longest connection ID. */
const MAX_STATELESS_RESET_BYTES = 43;

/** A token that a server can work out again after it has lost the connection (RFC 9000, section 10.3.2). */
export function resetToken(key: Buffer, connectionId: Buffer): Buffer {
  return createHmac('sha256', key).update(connectionId).digest().subarray(0, RESET_TOKEN_BYTES);
}

/** Always shorter than the packet that caused it, so that two endpoints cannot loop (RFC 9000, section 10.3.3). */
export function encodeStatelessReset(token: Buffer, triggerBytes: number, environment: Environment): Buffer {
  const length = Math.min(triggerBytes - 1, MAX_STATELESS_RESET_BYTES);
  const packet = Buffer.concat([environment.randomBytes(length - RESET_TOKEN_BYTES), token]);
  packet[0] = FIXED_BIT | (packet[0] & 0x3f);
  return packet;
}

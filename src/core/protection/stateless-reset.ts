import { createCipheriv, type Cipher } from 'node:crypto';
import type { Environment } from '../environment.js';
import { RESET_TOKEN_BYTES } from '../wire/frames.js';
import { FIXED_BIT } from '../wire/header.js';

/** Five unpredictable bytes and the token (RFC 9000, section 10.3). */
export const MIN_STATELESS_RESET_BYTES = 21;
/** Long enough to pass for a packet with the longest connection ID. */
const MAX_STATELESS_RESET_BYTES = 43;

/**
 * Tokens that a server can work out again after it has lost the connection (RFC 9000, section 10.3.2). Our connection
 * IDs have one length and fit in a block, so AES can be the pseudorandom function. A handshake needs some fifteen.
 */
export class ResetTokens {
  private readonly cipher: Cipher;
  private readonly block = Buffer.alloc(RESET_TOKEN_BYTES);

  constructor(key: Buffer) {
    this.cipher = createCipheriv('aes-256-ecb', key, null).setAutoPadding(false);
  }

  of(connectionId: Buffer): Buffer {
    this.block.set(connectionId);
    return this.cipher.update(this.block);
  }
}

/** Always shorter than the packet that caused it, so that two endpoints cannot loop (RFC 9000, section 10.3.3). */
export function encodeStatelessReset(token: Buffer, triggerBytes: number, environment: Environment): Buffer {
  const length = Math.min(triggerBytes - 1, MAX_STATELESS_RESET_BYTES);
  const packet = Buffer.concat([environment.randomBytes(length - RESET_TOKEN_BYTES), token]);
  packet[0] = FIXED_BIT | (packet[0] & 0x3f);
  return packet;
}

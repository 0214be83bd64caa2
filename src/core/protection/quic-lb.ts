/** Connection IDs that name their server to a load balancer (draft-ietf-quic-load-balancers-21). */
import { createCipheriv, createDecipheriv, type Cipher, type Decipher } from 'node:crypto';

export const QUIC_LB_KEY_BYTES = 16;
/** The config ID that tells a balancer to route by the 4-tuple (section 3.2). Those below it name configurations. */
export const UNROUTABLE_CONFIG_ID = 0b111;
/** The bits of the first octet that follow the config ID (section 3.3). */
export const FREE_BITS = 0b11111;

const BLOCK_BYTES = 16;

/** The config ID, then the length of what follows. */
export function withFirstOctet(configId: number, rest: Buffer): Buffer {
  return Buffer.concat([Buffer.of((configId << 5) | rest.length), rest]);
}

export function configIdOf(connectionId: Buffer): number {
  return connectionId[0] >> 5;
}

/** Hides a server ID and its nonce, keeping their length (sections 5.4 and 5.5). */
export class QuicLbCipher {
  private readonly forward: Cipher;
  private readonly backward: Decipher;
  private readonly block = Buffer.alloc(BLOCK_BYTES);

  constructor(key: Uint8Array) {
    this.forward = createCipheriv('aes-128-ecb', key, null).setAutoPadding(false);
    this.backward = createDecipheriv('aes-128-ecb', key, null).setAutoPadding(false);
  }

  encrypt(plaintext: Buffer): Buffer {
    return plaintext.length === BLOCK_BYTES ? this.forward.update(plaintext) : this.run([1, 2, 3, 4], plaintext);
  }

  decrypt(ciphertext: Buffer): Buffer {
    return ciphertext.length === BLOCK_BYTES ? this.backward.update(ciphertext) : this.run([4, 3, 2, 1], ciphertext);
  }

  /** Odd passes mask the right half with the left, even ones the reverse. At an odd length the halves share an octet. */
  private run(passes: readonly number[], input: Buffer): Buffer {
    const { block } = this;
    const text = Buffer.from(input);
    const halfBytes = Math.ceil(text.length / 2);
    const rightStart = text.length - halfBytes;
    const bitsOf = (start: number, index: number): number =>
      start + index !== rightStart || rightStart === halfBytes ? 0xff : start === 0 ? 0xf0 : 0x0f;
    block.fill(0)[BLOCK_BYTES - 2] = text.length;
    for (const pass of passes) {
      const [from, to] = pass % 2 === 1 ? [0, rightStart] : [rightStart, 0];
      for (let index = 0; index < halfBytes; index++) block[index] = text[from + index] & bitsOf(from, index);
      block[BLOCK_BYTES - 1] = pass;
      const mask = this.forward.update(block);
      for (let index = 0; index < halfBytes; index++) text[to + index] ^= mask[index] & bitsOf(to, index);
    }
    return text;
  }
}

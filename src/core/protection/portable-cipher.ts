import {
  createCipheriv,
  createDecipheriv,
  createSecretKey,
  type Cipher,
  type CipherGCMTypes,
  type KeyObject,
} from 'node:crypto';
import {
  AEAD_TAG_BYTES,
  MAX_BATCH_PACKETS,
  type AeadName,
  type CipherProvider,
  type HeaderCipher,
  type PacketBatch,
  type PayloadCipher,
} from './cipher.js';

const NONCE_BYTES = 12;
const SAMPLE_BYTES = 16;
const MAX_PACKET_NUMBER_BYTES = 4;
const LONG_HEADER_BIT = 0x80;
const NO_MASK = new Uint8Array(1 + MAX_PACKET_NUMBER_BYTES);

// Every call is synchronous, so all ciphers share this scratch space.
const nonce = Buffer.allocUnsafeSlow(NONCE_BYTES);
const samples = Buffer.allocUnsafeSlow(SAMPLE_BYTES * MAX_BATCH_PACKETS);

/** Cheaper than `Buffer.subarray`, which matters at three views a packet. */
function view(bytes: Buffer, start: number, end: number): Uint8Array {
  if (end > bytes.length) throw new RangeError('a packet lies outside its buffer');
  return new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start);
}

/** `node:crypto` cannot give a cipher a new nonce, so each packet costs a cipher object. */
class PortablePayloadCipher implements PayloadCipher {
  /** ChaCha20-Poly1305 has the same methods and tag length as GCM, though Node types it apart. */
  private readonly algorithm: CipherGCMTypes;
  private readonly key: KeyObject;
  private readonly ivWords: readonly [number, number, number];

  constructor(aead: AeadName, key: Buffer, iv: Buffer) {
    this.algorithm = aead as CipherGCMTypes;
    this.key = createSecretKey(key);
    this.ivWords = [iv.readInt32BE(0), iv.readInt32BE(4), iv.readInt32BE(8)];
  }

  seal(batch: PacketBatch, nonceSpace: number): void {
    const { bytes } = batch;
    for (let i = 0; i < batch.count; i++) {
      const payloadStart = batch.payloadStart(i);
      const tagStart = batch.end(i) - AEAD_TAG_BYTES;
      const cipher = createCipheriv(this.algorithm, this.key, this.nonce(nonceSpace, batch.packetNumbers[i]));
      cipher.setAAD(view(bytes, batch.start(i), payloadStart));
      bytes.set(cipher.update(view(bytes, payloadStart, tagStart)), payloadStart);
      cipher.final();
      bytes.set(cipher.getAuthTag(), tagStart);
    }
  }

  open(batch: PacketBatch, from: number, to: number, nonceSpace: number): void {
    for (let i = from; i < to; i++) batch.authentic[i] = this.openPacket(batch, i, nonceSpace) ? 1 : 0;
  }

  private openPacket(batch: PacketBatch, index: number, nonceSpace: number): boolean {
    const { bytes } = batch;
    const payloadStart = batch.payloadStart(index);
    const tagStart = batch.end(index) - AEAD_TAG_BYTES;
    if (tagStart < payloadStart) return false;
    const decipher = createDecipheriv(this.algorithm, this.key, this.nonce(nonceSpace, batch.packetNumbers[index]));
    decipher.setAuthTag(view(bytes, tagStart, batch.end(index)));
    decipher.setAAD(view(bytes, batch.start(index), payloadStart));
    const plaintext = decipher.update(view(bytes, payloadStart, tagStart));
    try {
      decipher.final();
    } catch {
      return false;
    }
    bytes.set(plaintext, payloadStart);
    return true;
  }

  private nonce(nonceSpace: number, packetNumber: number): Buffer {
    // The xor truncates its operands to their low 32 bits.
    nonce.writeInt32BE(this.ivWords[0] ^ nonceSpace, 0);
    nonce.writeInt32BE(this.ivWords[1] ^ (packetNumber / 2 ** 32), 4);
    nonce.writeInt32BE(this.ivWords[2] ^ packetNumber, 8);
    return nonce;
  }
}

/** Turns samples that lie end to end into masks at the same offsets. */
type MaskFunction = (samples: Uint8Array) => Uint8Array;

/** RFC 9001, section 5.4.3. ECB keeps no state between blocks, so one cipher serves the key's whole life. */
function aesMasks(key: KeyObject, algorithm: string): MaskFunction {
  let cipher: Cipher | undefined;
  return (blocks) => (cipher ??= createCipheriv(algorithm, key, null)).update(blocks);
}

/** RFC 9001, section 5.4.4. OpenSSL's IV is the counter followed by the nonce, which is the sample as it stands. */
function chachaMasks(key: KeyObject): MaskFunction {
  return (blocks) => {
    for (let at = 0; at < blocks.length; at += SAMPLE_BYTES) {
      blocks.set(createCipheriv('chacha20', key, blocks.subarray(at, at + SAMPLE_BYTES)).update(NO_MASK), at);
    }
    return blocks;
  };
}

class PortableHeaderCipher implements HeaderCipher {
  constructor(private readonly masksOf: MaskFunction) {}

  protect(batch: PacketBatch): void {
    this.applyMasks(batch, false);
  }

  unprotect(batch: PacketBatch): void {
    this.applyMasks(batch, true);
  }

  /** RFC 9001, section 5.4.1. */
  private applyMasks(batch: PacketBatch, isProtected: boolean): void {
    const { bytes } = batch;
    const masks = this.masksOf(gatherSamples(batch));
    for (let i = 0; i < batch.count; i++) {
      const maskStart = SAMPLE_BYTES * i;
      const before = bytes[batch.start(i)];
      const after = before ^ (masks[maskStart] & (before & LONG_HEADER_BIT ? 0x0f : 0x1f));
      bytes[batch.start(i)] = after;
      const packetNumberBytes = ((isProtected ? after : before) & 0x03) + 1;
      const packetNumberStart = batch.packetNumberStart(i);
      for (let k = 0; k < packetNumberBytes; k++) bytes[packetNumberStart + k] ^= masks[maskStart + 1 + k];
    }
  }
}

/** RFC 9001, section 5.4.2. */
function gatherSamples(batch: PacketBatch): Uint8Array {
  const { bytes } = batch;
  for (let i = 0; i < batch.count; i++) {
    const sampleStart = batch.packetNumberStart(i) + MAX_PACKET_NUMBER_BYTES;
    if (sampleStart + SAMPLE_BYTES > Math.min(batch.end(i), bytes.length)) {
      throw new RangeError('a packet is too short to sample');
    }
    for (let k = 0; k < SAMPLE_BYTES; k++) samples[SAMPLE_BYTES * i + k] = bytes[sampleStart + k];
  }
  return view(samples, 0, SAMPLE_BYTES * batch.count);
}

/** Packet protection on `node:crypto` alone. */
export const portableCipher: CipherProvider = {
  payloadCipher: (aead, key, iv) => new PortablePayloadCipher(aead, key, iv),
  headerCipher(aead, key) {
    const secret = createSecretKey(key);
    return new PortableHeaderCipher(
      aead === 'chacha20-poly1305' ? chachaMasks(secret) : aesMasks(secret, aead.replace('gcm', 'ecb')),
    );
  },
};

export type AeadName = 'aes-128-gcm' | 'aes-256-gcm' | 'chacha20-poly1305';

export const AEAD_TAG_BYTES = 16;
export const MAX_BATCH_PACKETS = 256;

/** Packets that lie in one buffer and are protected or opened together, in place. Offsets index `bytes`. */
export class PacketBatch {
  count = 0;
  /** Four entries a packet: its start, its packet number field, its payload, and its end after the AEAD tag. */
  readonly offsets = new Uint32Array(4 * MAX_BATCH_PACKETS);
  readonly packetNumbers = new Float64Array(MAX_BATCH_PACKETS);
  /** Set by `open`: 1 for a packet that is authentic, 0 for one that is not. */
  readonly authentic = new Uint8Array(MAX_BATCH_PACKETS);

  constructor(public bytes: Buffer) {}

  add(start: number, packetNumberStart: number, payloadStart: number, end: number, packetNumber: number): void {
    const at = 4 * this.count;
    this.offsets[at] = start;
    this.offsets[at + 1] = packetNumberStart;
    this.offsets[at + 2] = payloadStart;
    this.offsets[at + 3] = end;
    this.packetNumbers[this.count++] = packetNumber;
  }

  start(index: number): number {
    return this.offsets[4 * index];
  }

  packetNumberStart(index: number): number {
    return this.offsets[4 * index + 1];
  }

  payloadStart(index: number): number {
    return this.offsets[4 * index + 2];
  }

  setPayloadStart(index: number, offset: number): void {
    this.offsets[4 * index + 2] = offset;
  }

  end(index: number): number {
    return this.offsets[4 * index + 3];
  }

  setEnd(index: number, offset: number): void {
    this.offsets[4 * index + 3] = offset;
  }
}

/**
 * Payload protection under one key (RFC 9001, section 5.3). The header is the associated data. The nonce is the IV
 * xor the 32 bits of `nonceSpace` followed by the 64 bits of the packet number; `nonceSpace` is 0 without multipath.
 */
export interface PayloadCipher {
  /** Encrypts every packet and writes its tag into its last 16 bytes. */
  seal(batch: PacketBatch, nonceSpace: number): void;
  /** Decrypts packets `from` up to `to` and sets `authentic`. Headers and tags stay as they are, also on failure. */
  open(batch: PacketBatch, from: number, to: number, nonceSpace: number): void;
}

/**
 * Header protection under one key (RFC 9001, section 5.4), for long and short headers. It reads each packet's start,
 * packet number offset and end only. Every packet has at least 20 bytes from its packet number on.
 */
export interface HeaderCipher {
  protect(batch: PacketBatch): void;
  unprotect(batch: PacketBatch): void;
}

/** The source of packet ciphers: `node:crypto`, or the accelerator. */
export interface CipherProvider {
  payloadCipher(aead: AeadName, key: Buffer, iv: Buffer): PayloadCipher;
  headerCipher(aead: AeadName, key: Buffer): HeaderCipher;
}

import { createCipheriv } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { PacketBatch, type AeadName, type CipherProvider } from '../../src/core/protection/cipher.js';
import { portableCipher } from '../../src/core/protection/portable-cipher.js';
import { ciphers } from './implementations.js';
import vectors from './rfc9001-vectors.json' with { type: 'json' };

const AEADS: AeadName[] = ['aes-128-gcm', 'aes-256-gcm', 'chacha20-poly1305'];
const IV = hex('6b26114b9cba2b63a9e8dd4f');

function hex(text: string): Buffer {
  return Buffer.from(text, 'hex');
}

function keysOf(provider: CipherProvider, aead: AeadName, fill = 1) {
  const key = Buffer.alloc(aead === 'aes-128-gcm' ? 16 : 32, fill);
  return { payload: provider.payloadCipher(aead, key, IV), header: provider.headerCipher(aead, key) };
}

/** Packets with a gap before each, in a buffer that does not start at its ArrayBuffer's start. */
function batchOf(packets: { firstByte: number; payloadBytes: number; packetNumber: number }[]): PacketBatch {
  const length = packets.reduce((sum, { payloadBytes }) => sum + payloadBytes + 32, 7);
  const batch = new PacketBatch(Buffer.alloc(length, 'multipath').subarray(7));
  let end = 0;
  for (const { firstByte, payloadBytes, packetNumber } of packets) {
    const start = end + 3;
    const payloadStart = start + 9 + (firstByte & 0x03) + 1;
    end = payloadStart + payloadBytes + 16;
    batch.bytes[start] = firstByte;
    batch.add(start, start + 9, payloadStart, end, packetNumber);
  }
  return batch;
}

function shortPackets(...packetNumbers: number[]): PacketBatch {
  return batchOf(packetNumbers.map((packetNumber) => ({ firstByte: 0x41, payloadBytes: 40, packetNumber })));
}

describe.each(ciphers)('$name cipher', ({ provider }) => {
  it.each(vectors)('matches RFC 9001 $name', (vector) => {
    const aead = vector.aead as AeadName;
    const payload = provider.payloadCipher(aead, hex(vector.key), hex(vector.iv));
    const header = provider.headerCipher(aead, hex(vector.headerKey));
    const payloadStart = vector.header.length / 2;
    const plain = Buffer.concat([hex(vector.header + vector.payload)], payloadStart + vector.payloadBytes);
    const batch = new PacketBatch(Buffer.concat([plain], plain.length + 16));
    batch.add(0, payloadStart - (plain[0] & 0x03) - 1, payloadStart, batch.bytes.length, vector.packetNumber);

    payload.seal(batch, 0);
    header.protect(batch);
    expect(batch.bytes.toString('hex')).toBe(vector.packet);

    batch.setPayloadStart(0, 0);
    header.unprotect(batch);
    batch.setPayloadStart(0, payloadStart);
    payload.open(batch, 0, 1, 0);
    expect(batch.authentic[0]).toBe(1);
    expect(batch.bytes.subarray(0, -16)).toEqual(plain);
  });

  it.each([
    ['the example of draft-ietf-quic-multipath-21', 3, 54321, '6b2611489cba2b63a9e8097e'],
    ['a packet number above 2^32', 0, 2 ** 32 + 1, '6b26114b9cba2b62a9e8dd4e'],
    ['the largest values', 2 ** 32 - 1, 2 ** 53 - 1, '94d9eeb49ca5d49c561722b0'],
  ])('makes the nonce for %s', (_, nonceSpace, packetNumber, nonce) => {
    const batch = shortPackets(packetNumber);
    const reference = createCipheriv('aes-128-gcm', Buffer.alloc(16, 1), hex(nonce));
    reference.setAAD(batch.bytes.subarray(batch.start(0), batch.payloadStart(0)));
    const ciphertext = reference.update(batch.bytes.subarray(batch.payloadStart(0), batch.end(0) - 16));
    const expected = Buffer.concat([ciphertext, reference.final(), reference.getAuthTag()]);
    keysOf(provider, 'aes-128-gcm').payload.seal(batch, nonceSpace);
    expect(batch.bytes.subarray(batch.payloadStart(0), batch.end(0))).toEqual(expected);
  });

  describe.each(AEADS)('with %s', (aead) => {
    const { payload, header } = keysOf(provider, aead);

    it('agrees with the portable cipher on random batches, and opens them again', () => {
      const packet = fc.record({
        firstByte: fc.nat(255),
        payloadBytes: fc.integer({ min: 3, max: 1500 }),
        packetNumber: fc.maxSafeNat(),
      });
      const batches = fc.array(packet, { maxLength: 256, size: 'max' });
      const property = fc.property(batches, fc.nat(255), fc.nat(2 ** 32 - 1), (packets, fill, nonceSpace) => {
        const [plain, batch, reference] = [batchOf(packets), batchOf(packets), batchOf(packets)];
        const [ours, theirs] = [keysOf(provider, aead, fill), keysOf(portableCipher, aead, fill)];
        ours.payload.seal(batch, nonceSpace);
        ours.header.protect(batch);
        theirs.payload.seal(reference, nonceSpace);
        theirs.header.protect(reference);
        expect(batch.bytes.equals(reference.bytes)).toBe(true);

        ours.header.unprotect(batch);
        ours.payload.open(batch, 0, batch.count, nonceSpace);
        expect(batch.authentic.subarray(0, batch.count)).not.toContain(0);
        for (let i = 0; i < batch.count; i++)
          plain.bytes.copy(batch.bytes, batch.end(i) - 16, batch.end(i) - 16, batch.end(i));
        expect(batch.bytes.equals(plain.bytes)).toBe(true);
      });
      fc.assert(property, { numRuns: 20, seed: 9001 });
    });

    it('rejects only the forged packets, and leaves their headers and tags alone', () => {
      const batch = shortPackets(0, 1, 2, 3, 4);
      payload.seal(batch, 0);
      batch.bytes[batch.start(0) + 1] ^= 1;
      batch.bytes[batch.payloadStart(1)] ^= 1;
      batch.bytes[batch.end(2) - 1] ^= 1;
      batch.packetNumbers[3]++;
      const headersAndTags = () =>
        [0, 1, 2, 3, 4].map((i) => [
          batch.bytes.toString('hex', batch.start(i), batch.payloadStart(i)),
          batch.bytes.toString('hex', batch.end(i) - 16, batch.end(i)),
        ]);
      const before = headersAndTags();
      batch.authentic.fill(1);
      payload.open(batch, 0, 5, 0);
      expect([...batch.authentic.subarray(0, 5)]).toEqual([0, 0, 0, 0, 1]);
      expect(headersAndTags()).toEqual(before);
    });

    it('opens parts of a batch under different keys and nonce spaces', () => {
      const batch = shortPackets(0, 1, 2, 3);
      payload.seal(batch, 7);
      payload.open(batch, 0, 1, 7);
      keysOf(provider, aead, 2).payload.open(batch, 1, 2, 7);
      payload.open(batch, 2, 3, 8);
      payload.open(batch, 3, 4, 7);
      expect([...batch.authentic.subarray(0, 4)]).toEqual([1, 0, 0, 1]);
    });

    it('opens an empty payload, and finds one shorter than a tag inauthentic', () => {
      const batch = batchOf([0, 0].map((packetNumber) => ({ firstByte: 0x43, payloadBytes: 0, packetNumber })));
      payload.seal(batch, 0);
      batch.setPayloadStart(1, batch.end(1) - 15);
      payload.open(batch, 0, 2, 0);
      expect([...batch.authentic.subarray(0, 2)]).toEqual([1, 0]);
    });

    it('throws for a packet that overruns its buffer or is too short', () => {
      const overrun = shortPackets(0);
      overrun.bytes = overrun.bytes.subarray(0, 20);
      expect(() => payload.seal(overrun, 0)).toThrow(RangeError);
      expect(() => payload.open(overrun, 0, 1, 0)).toThrow(RangeError);
      expect(() => header.protect(overrun)).toThrow(RangeError);
      const short = new PacketBatch(Buffer.alloc(100));
      short.add(0, 1, 5, 20, 0);
      expect(() => payload.seal(short, 0)).toThrow(RangeError);
      expect(() => header.unprotect(short)).toThrow(RangeError);
    });
  });
});

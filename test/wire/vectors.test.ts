/** The examples of RFC 9001 and RFC 9369, each in its appendix A, and of the multipath draft. */
import { createCipheriv } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { ietf } from '../../src/core/dialects/ietf/dialect.js';
import { PacketBatch } from '../../src/core/protection/cipher.js';
import { initialKeys, PacketKeys } from '../../src/core/protection/packet-keys.js';
import { encodeRetry, isAuthenticRetry } from '../../src/core/protection/retry.js';
import { CIPHER_SUITES } from '../../src/core/tls/cipher-suites.js';
import * as header from '../../src/core/wire/header.js';
import { decodePacketNumber } from '../../src/core/wire/packet-number.js';
import { Reader } from '../../src/core/wire/reader.js';
import { VERSIONS } from '../../src/core/wire/versions.js';
import { Writer } from '../../src/core/wire/writer.js';
import { cipherProvider } from '../../src/runtime/fast-path.js';

const hex = (text: string) => Buffer.from(text, 'hex');
const VECTORS = JSON.parse(readFileSync(new URL('vectors.json', import.meta.url), 'utf8')) as Record<
  1 | 2,
  Record<string, string>
>;
const CLIENT_CHOSEN_ID = hex('8394c8f03e515708');
const SERVER_ID = hex('f067a5502a4262b5');
const { NO_BYTES } = header;

function batchOf(bytes: Buffer, numberStart: number, numberBytes: number, packetNumber: number): PacketBatch {
  const batch = new PacketBatch(bytes);
  batch.add(0, numberStart, numberStart + numberBytes, bytes.length, packetNumber);
  return batch;
}

function protect(keys: PacketKeys, batch: PacketBatch): string {
  keys.payload.seal(batch, 0);
  keys.header.protect(batch);
  return batch.bytes.toString('hex');
}

describe.each(VERSIONS)('version $number', (version) => {
  const vectors = VECTORS[version.number];

  describe.each([
    {
      sender: 'client',
      destinationId: CLIENT_CHOSEN_ID,
      sourceId: NO_BYTES,
      packetNumber: 2,
      numberBytes: 4,
      payloadBytes: 1162,
    },
    {
      sender: 'server',
      destinationId: NO_BYTES,
      sourceId: SERVER_ID,
      packetNumber: 1,
      numberBytes: 2,
      payloadBytes: 99,
    },
  ] as const)(
    'the Initial packet of the $sender',
    ({ sender, destinationId, sourceId, packetNumber, numberBytes, payloadBytes }) => {
      const keys = initialKeys(cipherProvider, version, CLIENT_CHOSEN_ID, sender);
      const fields = { type: 'initial', version, destinationId, sourceId, token: NO_BYTES } as const;
      const payload = Buffer.concat([hex(vectors[`${sender}Payload`])], payloadBytes);

      it('is written', () => {
        const writer = new Writer(Buffer.alloc(1200));
        header.encodeLongHeader(writer, fields, numberBytes - 1);
        const numberStart = writer.offset;
        writer.uint(packetNumber, numberBytes).bytes(payload).skip(16);
        header.setLongHeaderLength(writer.buffer, numberStart, writer.offset);
        expect(protect(keys, batchOf(writer.written(), numberStart, numberBytes, packetNumber))).toBe(
          vectors[`${sender}Packet`],
        );
      });

      it('is read', () => {
        const bytes = hex(vectors[`${sender}Packet`]);
        const reader = new Reader(bytes);
        const long = header.decodeLongHeader(reader, header.decodeInvariantHeader(reader), version);
        expect(long).toMatchObject({ ...fields, end: bytes.length });
        const batch = batchOf(bytes, long.packetNumberStart, numberBytes, packetNumber);
        keys.header.unprotect(batch);
        keys.payload.open(batch, 0, 1, 0);
        expect(batch.authentic[0]).toBe(1);
        expect(bytes.subarray(batch.payloadStart(0), -16)).toEqual(payload);
      });
    },
  );

  it('has its Retry written, and checked against the original connection ID', () => {
    const retry = encodeRetry(
      { version, destinationId: NO_BYTES, sourceId: SERVER_ID, token: Buffer.from('token') },
      CLIENT_CHOSEN_ID,
    );
    expect(retry.toString('hex')).toBe(vectors.retry);
    expect([CLIENT_CHOSEN_ID, SERVER_ID].map((id) => isAuthenticRetry(version, id, retry))).toEqual([true, false]);
  });

  describe('with ChaCha20-Poly1305', () => {
    const suite = CIPHER_SUITES.find(({ aead }) => aead === 'chacha20-poly1305')!;
    const keys = new PacketKeys(
      cipherProvider,
      version,
      suite,
      hex('9ac312a7f877468ebe69422748ad00a15443f18203a07d6060f688f30f21632b'),
    );
    const ping = () => batchOf(Buffer.concat([hex('4200bff401')], 21), 1, 3, 654_360_564);

    it('protects the short packet', () => expect(protect(keys, ping())).toBe(vectors.shortPacket));

    it('derives the next secret, and keeps the header key', () => {
      const expected = new PacketKeys(cipherProvider, version, suite, hex(vectors.nextSecret), keys.header);
      expect(protect(keys.next(), ping())).toBe(protect(expected, ping()));
    });
  });
});

it('RFC 9000, appendix A.3: recovers a packet number', () => {
  expect(decodePacketNumber(0x9b32, 2, 0xa82f30ea)).toBe(0xa82f9b32);
});

it('multipath, 2.4: packet 54321 of path 3 has the nonce of the example', () => {
  const key = Buffer.alloc(16, 1);
  const batch = batchOf(Buffer.alloc(24), 1, 3, 54_321);
  cipherProvider
    .payloadCipher('aes-128-gcm', key, hex('6b26114b9cba2b63a9e8dd4f'))
    .seal(batch, ietf.nonceSpace(3, { ivHead: 0x6b26114b }));
  const cipher = createCipheriv('aes-128-gcm', key, hex('6b2611489cba2b63a9e8097e')).setAAD(Buffer.alloc(4));
  expect(batch.bytes.subarray(4)).toEqual(
    Buffer.concat([cipher.update(Buffer.alloc(4)), cipher.final(), cipher.getAuthTag()]),
  );
});

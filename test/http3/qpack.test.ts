import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Writer } from '../../src/core/wire/writer.js';
import { ConnectionError, ErrorCode, StreamError } from '../../src/http3/errors.js';
import { MAX_BLOCKED_STREAMS } from '../../src/http3/limits.js';
import { QpackDecoder } from '../../src/http3/qpack/decoder.js';
import { QpackEncoder } from '../../src/http3/qpack/encoder.js';
import { decodeHuffman, encodeHuffman, huffmanBytes } from '../../src/http3/qpack/huffman.js';

const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const nobody = { onUnblocked: () => undefined };

/** An instruction stream whose bytes the test delivers when it chooses. */
class Pipe {
  private readonly writer = new Writer(Buffer.alloc(1 << 20));
  private takenBytes = 0;

  reserve(): Writer {
    return this.writer;
  }

  take(maxBytes = Infinity): Buffer {
    const bytes = this.writer.written().subarray(this.takenBytes, this.takenBytes + maxBytes);
    this.takenBytes += bytes.length;
    return bytes;
  }
}

function pair(capacityBytes = 4096) {
  const toDecoder = new Pipe();
  const toEncoder = new Pipe();
  const encoder = new QpackEncoder(toDecoder);
  const decoder = new QpackDecoder(toEncoder);
  encoder.setMaxCapacity(capacityBytes);
  const sync = () => {
    decoder.onEncoderStreamData(toDecoder.take());
    encoder.onDecoderStreamData(toEncoder.take());
  };
  return { encoder, decoder, toDecoder, toEncoder, sync };
}

function errorCodeOf(action: () => unknown) {
  try {
    action();
  } catch (error) {
    if (error instanceof ConnectionError || error instanceof StreamError) return error.errorCode;
    throw error;
  }
}

describe('Huffman coding', () => {
  const encode = (text: string) => {
    const writer = new Writer(Buffer.alloc(huffmanBytes(text)));
    encodeHuffman(writer, text);
    return writer.buffer;
  };
  const decode = (bytes: Buffer) => decodeHuffman(bytes, 0, bytes.length);

  test.each([
    ['www.example.com', 'f1e3 c2e5 f23a 6ba0 ab90 f4ff'],
    ['no-cache', 'a8eb 1064 9cbf'],
    ['Mon, 21 Oct 2013 20:13:21 GMT', 'd07a be94 1054 d444 a820 0595 040b 8166 e082 a62d 1bff'],
  ])('RFC 7541, appendix C: %s', (text, encoded) => {
    expect(encode(text)).toEqual(hex(encoded));
    expect(decode(hex(encoded))).toBe(text);
  });

  test('any bytes survive', () => {
    fc.assert(
      fc.property(fc.uint8Array({ size: 'medium' }), (bytes) => {
        const text = Buffer.from(bytes).toString('latin1');
        expect(decode(encode(text))).toBe(text);
      }),
    );
  });

  test.each(['ffffffff', '1fff', '18'])('EOS and bad padding are refused: %s', (encoded) => {
    expect(() => decode(hex(encoded))).toThrow(/Huffman/);
  });
});

describe('the decoder', () => {
  test('RFC 9204, appendix B', () => {
    const { decoder, toEncoder } = pair();
    expect(decoder.decode(0, hex('0000 510b 2f69 6e64 6578 2e68 746d 6c'), nobody)).toEqual([':path', '/index.html']);

    let fields;
    const section = hex('0381 1011');
    expect(
      decoder.decode(4, section, { onUnblocked: () => (fields = decoder.decode(4, section, nobody)) }),
    ).toBeUndefined();
    decoder.onEncoderStreamData(
      hex('3fbd01 c00f 7777 772e 6578 616d 706c 652e 636f 6d c10c 2f73 616d 706c 652f 7061 7468'),
    );
    expect(fields).toEqual([':authority', 'www.example.com', ':path', '/sample/path']);
    expect(toEncoder.take()).toEqual(hex('84'));

    for (const byte of hex('4a63 7573 746f 6d2d 6b65 790c 6375 7374 6f6d 2d76 616c 7565')) {
      decoder.onEncoderStreamData(Buffer.of(byte));
    }
    expect(toEncoder.take()).toEqual(hex('01'));

    expect(decoder.decode(8, hex('0500 80c1 81'), nobody)).toBeUndefined();
    decoder.cancelStream(8);
    expect(toEncoder.take()).toEqual(hex('48'));

    decoder.onEncoderStreamData(hex('02 810d 6375 7374 6f6d 2d76 616c 7565 32'));
    expect(decoder.decode(12, hex('0600 8081'), nobody)).toEqual([
      'custom-key',
      'custom-value2',
      ':authority',
      'www.example.com',
    ]);
    expect(errorCodeOf(() => decoder.decode(16, hex('0600 84'), nobody))).toBe(ErrorCode.QPACK_DECOMPRESSION_FAILED);
  });

  test.each([
    ['nothing', ''],
    ['a static index past the table', '0000 ff24'],
    ['a dynamic index with no table', '0000 80'],
    ['a negative Base', '0080'],
    ['an impossible Required Insert Count', 'ff02 00'],
    ['a string cut short', '0000 5105 2f'],
    ['an endless integer', '0000 ff ffffffffffffffffffff 01'],
  ])('refuses a section with %s', (_, section) => {
    expect(errorCodeOf(() => pair().decoder.decode(0, hex(section), nobody))).toBe(
      ErrorCode.QPACK_DECOMPRESSION_FAILED,
    );
  });

  test.each([
    ['a capacity over the limit', '3fe21f'],
    ['an insertion before a capacity', 'c00161'],
    ['a duplicate of nothing', '3fbd01 00'],
    ['a string that could never fit', '3fbd01 c07fffff7f'],
  ])('refuses %s', (_, instructions) => {
    const { decoder } = pair();
    expect(errorCodeOf(() => decoder.onEncoderStreamData(hex(instructions)))).toBe(
      ErrorCode.QPACK_ENCODER_STREAM_ERROR,
    );
  });

  test('lets only so many streams block', () => {
    const { decoder } = pair();
    for (let count = 0; count < MAX_BLOCKED_STREAMS; count++) decoder.decode(4 * count, hex('0200 80'), nobody);
    expect(errorCodeOf(() => decoder.decode(4000, hex('0200 80'), nobody))).toBe(ErrorCode.QPACK_DECOMPRESSION_FAILED);
  });

  test('stops a small section that expands', () => {
    const { decoder } = pair();
    decoder.onEncoderStreamData(Buffer.concat([hex('3fe11f c07f811e'), Buffer.alloc(3968, 'a')]));
    const section = Buffer.concat([hex('0200'), Buffer.alloc(20, 0x80)]);
    expect(errorCodeOf(() => decoder.decode(0, section, nobody))).toBe(ErrorCode.H3_EXCESSIVE_LOAD);
  });

  test('answers any input with fields or a protocol error', () => {
    fc.assert(
      fc.property(fc.uint8Array(), fc.uint8Array(), (instructions, section) => {
        const decoder = new QpackDecoder({ reserve: () => new Writer(Buffer.alloc(16)) });
        const code = errorCodeOf(() => {
          decoder.onEncoderStreamData(Buffer.concat([hex('3fbd01'), instructions]));
          decoder.decode(0, Buffer.concat([hex('0000'), section]), nobody);
        });
        expect([undefined, ErrorCode.QPACK_ENCODER_STREAM_ERROR, ErrorCode.QPACK_DECOMPRESSION_FAILED]).toContain(code);
      }),
      { numRuns: 500 },
    );
  });
});

describe('the encoder', () => {
  test('sends a repeated line as one byte, once the peer has it', () => {
    const { encoder, decoder, sync } = pair();
    const fields = ['x-custom', 'a fairly long value', 'user-agent', 'test'];
    expect(decoder.decode(0, encoder.encode(0, fields), nobody)).toEqual(fields);
    sync();
    const section = encoder.encode(4, fields);
    expect(section).toHaveLength(4);
    expect(decoder.decode(4, section, nobody)).toEqual(fields);
  });

  test.each(['authorization', 'proxy-authorization', 'cookie', 'set-cookie'])('never indexes %s', (name) => {
    const { encoder, toDecoder, sync } = pair();
    sync();
    const first = encoder.encode(0, [name, 'secret'])[2];
    expect(first & 0x40 ? first & 0x20 : first & 0x10).not.toBe(0);
    expect(toDecoder.take()).toHaveLength(0);
  });

  test('sends no instruction to a peer without a table', () => {
    const { encoder, toDecoder } = pair(0);
    encoder.encode(0, ['x-custom', 'value']);
    expect(toDecoder.take()).toHaveLength(0);
  });

  test.each(['00', '01', '80'])('refuses the decoder instruction %s out of turn', (instruction) => {
    expect(errorCodeOf(() => pair().encoder.onDecoderStreamData(hex(instruction)))).toBe(
      ErrorCode.QPACK_DECODER_STREAM_ERROR,
    );
  });

  test('stays in step with the decoder, whatever is delayed or cancelled', () => {
    const step = fc.record({
      values: fc.array(fc.nat(60), { maxLength: 8 }),
      encoderBytes: fc.nat(900),
      decoderBytes: fc.nat(6),
      fate: fc.constantFrom('decode', 'decode', 'delay', 'cancel'),
    });
    fc.assert(
      fc.property(fc.array(step, { minLength: 300, maxLength: 400 }), (steps) => {
        const { encoder, decoder, toDecoder, toEncoder } = pair();
        const inFlight: { id: number; fields: string[]; section: Buffer }[] = [];
        for (const [count, { values, encoderBytes, decoderBytes, fate }] of steps.entries()) {
          const fields = values.flatMap((value) => [`x-${value % 7}`, String(value).repeat(2 * value)]);
          inFlight.push({ id: 4 * count, fields, section: encoder.encode(4 * count, fields) });
          decoder.onEncoderStreamData(toDecoder.take(encoderBytes));
          encoder.onDecoderStreamData(toEncoder.take(decoderBytes));
          for (const { id, fields, section } of fate === 'delay' ? [] : inFlight.splice(0).reverse()) {
            if (fate === 'cancel') decoder.cancelStream(id);
            else expect(decoder.decode(id, section, nobody)).toEqual(fields);
          }
        }
      }),
      { numRuns: 10 },
    );
  });
});

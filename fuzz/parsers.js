// Targets that are parsers alone. Each may refuse its input only with the error that its callers expect.
import { resolveConfig } from '../dist/core/config.js';
import { DIALECTS } from '../dist/core/dialects/index.js';
import { QuicError } from '../dist/core/errors.js';
import { PeerVerifier } from '../dist/core/tls/peer-verifier.js';
import { loadCertificates } from '../dist/core/tls/x509/load.js';
import { decodeFrame } from '../dist/core/wire/frame-codec.js';
import { DecodeError, Reader } from '../dist/core/wire/reader.js';
import { decodeTransportParameters } from '../dist/core/wire/transport-parameters.js';
import { Writer } from '../dist/core/wire/writer.js';
import { CapsuleReader } from '../dist/http3/capsules.js';
import { checkFields, contentLength, parseRequestHead, parseResponseHead } from '../dist/http3/fields.js';
import { FrameParser } from '../dist/http3/frame-parser.js';
import { decodePayload, decodeSettings } from '../dist/http3/frames.js';
import { parsePriority } from '../dist/http3/priority.js';
import { QpackDecoder } from '../dist/http3/qpack/decoder.js';
import { QpackEncoder } from '../dist/http3/qpack/encoder.js';
import { createCertificate } from '../dist/index.js';
import { FRAMES, hex } from './seeds.js';

function refusable(action, kinds = [QuicError]) {
  try {
    return action();
  } catch (error) {
    if (!kinds.some((kind) => error instanceof kind)) throw error;
  }
}

/** The first byte of an input says how the rest is cut. */
function chunks(input) {
  const size = input[0] || Infinity;
  const all = [];
  for (let at = 1; at < input.length; at += size) all.push(input.subarray(at, at + size));
  return all;
}

const sink = { reserve: (bytes) => new Writer(Buffer.allocUnsafe(bytes)) };

export const frames = {
  seeds: FRAMES,
  run(input) {
    for (const dialect of Object.values(DIALECTS)) {
      const reader = new Reader(input);
      const next = (type = reader.varint()) => decodeFrame(reader, type) ?? dialect.decodeFrame(reader, type);
      while (reader.remaining > 0 && refusable(next, [QuicError, DecodeError]));
    }
  },
};

const context = { side: 'client', config: resolveConfig({}) };

export const parameters = {
  seeds: [
    '0002aabb 010480007530 030244b0 0a0114 0c00 0f00',
    `0d2a${'01'.repeat(42)}`,
    '110800000001 00000001 3e0107',
  ].map(hex),
  run(input) {
    for (const dialect of Object.values(DIALECTS))
      refusable(() => dialect.agree(decodeTransportParameters(input, 'server'), context));
  },
};

const { cert } = await createCertificate({ keyType: 'ed25519' });
const verifier = new PeerVerifier({ ca: cert }, 'localhost', () => []);

export const certificate = {
  seeds: [loadCertificates(cert, 'cert')[0].raw],
  run: (input) => refusable(() => verifier.verify([input], Date.now())),
};

const REQUEST = [':method', 'GET', ':scheme', 'https', ':authority', 'a.test', ':path', '/x', 'priority', 'u=1, i'];
const RESPONSE = [':status', '200', 'content-length', '12', 'x-note', 'hello'];

/** The first byte is the length of the encoder stream, and the rest a field section. */
export const qpack = {
  seeds: [
    ...[REQUEST, RESPONSE].map((fields) => Buffer.concat([hex('00'), new QpackEncoder(sink).encode(0, fields)])),
    hex('0d 3fbd01 c0 0161 41 6b 0176 00 8100 0381 10 11'),
    hex('0b 3fbd01 c0 0161 41 6b 0176 00 0400 80 81 40 0161'),
  ],
  run(input) {
    const decoder = new QpackDecoder(sink);
    const decode = () => {
      const fields = decoder.decode(0, input.subarray(1 + input[0]), { onUnblocked: decode }) ?? [];
      for (const check of [checkFields, parseRequestHead, parseResponseHead, contentLength])
        refusable(() => check(fields));
      for (const text of fields) parsePriority(text);
    };
    refusable(() => {
      decode();
      for (const byte of input.subarray(1, 1 + input[0])) decoder.onEncoderStreamData(Buffer.of(byte));
    });
  },
};

export const qpackFeedback = {
  seeds: ['00 01', '01 01 84', '02 44 01'].map(hex),
  run(input) {
    const encoder = new QpackEncoder(sink);
    encoder.setMaxCapacity(220);
    refusable(() => {
      for (const [index, chunk] of chunks(input).entries()) {
        encoder.encode(4 * (index % 3), [...REQUEST, 'x-count', String(index >> 2)]);
        encoder.onDecoderStreamData(chunk);
      }
    });
  },
};

export const http3Frames = {
  seeds: ['00 04 06 015000 074064', '03 00 02 6869 21 00 01 03 0000d1'].map(hex),
  run(input) {
    const parser = new FrameParser({
      onFrameStart: (type, length) => (type === 0 ? 'pieces' : length > 4096 ? 'skip' : 'whole'),
      onFrame: (_, payload) => refusable(() => decodePayload(payload, decodeSettings)),
    });
    const capsules = new CapsuleReader([4], () => undefined);
    for (const chunk of chunks(input)) parser.push(chunk);
    refusable(() => {
      for (const chunk of chunks(input)) capsules.push(chunk);
      capsules.end();
    });
  },
};

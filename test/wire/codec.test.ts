import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { resolveConfig } from '../../src/core/config.js';
import type { ConnectionContext } from '../../src/core/connection/context.js';
import { ietf } from '../../src/core/dialects/ietf/dialect.js';
import { DIALECTS } from '../../src/core/dialects/index.js';
import { TransportError } from '../../src/core/errors.js';
import { decodeFrame, encodeFrame } from '../../src/core/wire/frame-codec.js';
import type { Frame } from '../../src/core/wire/frames.js';
import * as header from '../../src/core/wire/header.js';
import { decodeIpAddress, encodeIpAddress } from '../../src/core/wire/ip-address.js';
import { decodePacketNumber, packetNumberLength } from '../../src/core/wire/packet-number.js';
import { DecodeError, Reader } from '../../src/core/wire/reader.js';
import {
  decodeTransportParameters,
  defaultTransportParameters,
  encodeTransportParameters,
} from '../../src/core/wire/transport-parameters.js';
import { MAX_VARINT, varintLength } from '../../src/core/wire/varint.js';
import { VERSIONS } from '../../src/core/wire/versions.js';
import { Writer } from '../../src/core/wire/writer.js';
import { damages, runs } from '../tls/properties.js';
import { hex, MULTIPATH_FRAMES, PARAMETERS, STANDARD_FRAMES } from './samples.js';

function write(action: (writer: Writer) => unknown): Buffer {
  const writer = new Writer(Buffer.alloc(2048));
  action(writer);
  return writer.written();
}

function readFrame(reader: Reader): Frame | undefined {
  const type = reader.varint();
  const frame = decodeFrame(reader, type) ?? ietf.decodeFrame(reader, type);
  if (frame?.type !== 'stream') return frame;
  return { ...frame, bytes: frame.bytes.subarray(frame.start, frame.end), start: 0, end: frame.end - frame.start };
}

/** Undefined for input that is refused in the proper way. */
function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (error instanceof DecodeError || error instanceof TransportError) return undefined;
    throw error;
  }
}

const damaged = (samples: Buffer[]) =>
  fc.tuple(fc.constantFrom(...samples), damages).map(([bytes, damage]) => damage(bytes));
const junk = fc.uint8Array({ maxLength: 80 }).map((bytes) => Buffer.from(bytes));

describe('variable-length integers', () => {
  it.each([
    ['c2197c5eff14e88c', 151_288_809_941_952_652n],
    ['9d7f3e7d', 494_878_333],
    ['7bbd', 15_293],
    ['25', 37],
    ['4025', 37],
  ])('RFC 9000, appendix A.1: %s', (bytes, value) => expect(new Reader(hex(bytes)).exactVarint()).toBe(value));

  it('come back exactly, in the fewest bytes', () => {
    const values = fc.tuple(fc.bigInt(0n, MAX_VARINT), fc.bigInt(0n, 62n)).map(([value, shift]) => value >> shift);
    const property = fc.property(values, (big) => {
      const value = big <= Number.MAX_SAFE_INTEGER ? Number(big) : big;
      const bytes = write((writer) => writer.varint(value));
      expect([new Reader(bytes).exactVarint(), bytes.length]).toEqual([value, varintLength(value)]);
    });
    fc.assert(property, runs(500));
  });
});

describe('frames', () => {
  describe.each([
    ['standard', STANDARD_FRAMES, encodeFrame],
    ['multipath', MULTIPATH_FRAMES, (writer: Writer, frame: Frame) => ietf.encodeFrame(writer, frame)],
  ] as const)('%s', (_, samples, encode) => {
    it.each(samples)('%s', (bytes, frame) => {
      const reader = new Reader(hex(bytes));
      expect([readFrame(reader), reader.remaining]).toEqual([frame, 0]);
      expect(write((writer) => encode(writer, frame))).toEqual(hex(bytes));
    });
  });

  it('without a length run to the end of the packet', () => {
    expect(readFrame(new Reader(hex('0d 04 07 6869')))).toMatchObject({ offset: 7, fin: true, bytes: hex('6869') });
    expect(readFrame(new Reader(hex('30 6869')))).toEqual({ type: 'datagram', data: hex('6869') });
  });

  const samples = [...STANDARD_FRAMES.slice(1), ...MULTIPATH_FRAMES].map(([bytes]) => hex(bytes));

  it('that are cut short are refused, whatever lies behind the packet', () => {
    for (const bytes of samples) {
      for (let end = 0; end < bytes.length; end++)
        expect(() => readFrame(new Reader(bytes, 0, end))).toThrow(DecodeError);
    }
  });

  it('of any bytes are refused, or can be written again with the same meaning', () => {
    const property = fc.property(fc.oneof(damaged(samples), junk), (bytes) => {
      const frame = attempt(() => readFrame(new Reader(bytes)));
      // Larger sizes and limits are rounded on purpose.
      if (
        !frame ||
        Object.values(frame)
          .flat()
          .concat(frame.type === 'ack' ? Object.values(frame.ecn ?? {}) : [])
          .some((value) => typeof value === 'number' && value > 2 ** 53)
      )
        return;
      expect(readFrame(new Reader(write((writer) => ietf.encodeFrame(writer, frame))))).toEqual(frame);
    });
    fc.assert(property, runs(2000));
  });
});

describe('transport parameters', () => {
  it.each(PARAMETERS)('%s', (bytes, values) => {
    const parameters = { ...defaultTransportParameters(), ...values };
    expect(decodeTransportParameters(hex(bytes), 'server')).toEqual(parameters);
    expect(encodeTransportParameters(parameters)).toEqual(hex(bytes));
  });

  const context = { side: 'client', config: resolveConfig({ maxPaths: 8 }) } as ConnectionContext;

  it('multipath, 2.1: 3e 01 07', () => {
    const parameters = defaultTransportParameters();
    ietf.offer(parameters, context);
    parameters.extensions.delete(0x6d7073);
    expect(encodeTransportParameters(parameters)).toEqual(hex('3e 01 07'));
    expect(ietf.agree(decodeTransportParameters(hex('3e 01 07'), 'client'), context)?.name).toBe('ietf');
  });

  it('of any bytes are refused, or can be written again with the same meaning', () => {
    const lists = fc.shuffledSubarray([...PARAMETERS.map(([bytes]) => bytes), '3e0107'], { maxLength: 5 });
    const inputs = fc.tuple(lists, damages).map(([list, damage]) => damage(hex(list.join(''))));
    const property = fc.property(fc.oneof(inputs, junk), (bytes) => {
      const parameters = attempt(() => decodeTransportParameters(bytes, 'server'));
      if (!parameters) return;
      for (const dialect of Object.values(DIALECTS)) attempt(() => dialect.agree(parameters, context));
      expect(decodeTransportParameters(encodeTransportParameters(parameters), 'server')).toEqual(parameters);
    });
    fc.assert(property, runs(1000));
  });
});

describe('headers', () => {
  it('RFC 9000, 17.2.1: Version Negotiation swaps the connection IDs', () => {
    const trigger = { firstByte: 0x81, versionId: 0x1a2a3a4a, destinationId: hex('aabb'), sourceId: hex('cc') };
    expect(header.encodeVersionNegotiation(trigger, [1, 0x6b3343cf])).toEqual(
      hex('c1 00000000 01cc 02aabb 00000001 6b3343cf'),
    );
  });

  it('of any bytes are refused, or describe a packet inside the datagram that can be sampled', () => {
    const samples = ['c3 00000001 02aabb 01cc 01dd 14', 'e0 00000001 00 00 4015', 'f0 00000001 01aa 01bb'].map(
      (start) => hex(start + '00'.repeat(21)),
    );
    const property = fc.property(fc.oneof(damaged(samples), junk), fc.constantFrom(...VERSIONS), (bytes, version) => {
      const reader = new Reader(bytes);
      const long = attempt(() => header.decodeLongHeader(reader, header.decodeInvariantHeader(reader), version));
      attempt(() => header.decodeVersionList(reader));
      if (!long) return;
      expect(long.end).toBeLessThanOrEqual(bytes.length);
      expect(long.end - long.packetNumberStart).toBeGreaterThanOrEqual(long.type === 'retry' ? 16 : 20);
      expect(Math.max(long.destinationId.length, long.sourceId.length)).toBeLessThanOrEqual(20);
    });
    fc.assert(property, runs(1000));
  });

  it('have packet numbers that are recovered wherever the receiver stands', () => {
    const gaps = fc.tuple(fc.nat(2 ** 31 - 3), fc.nat(30)).map(([gap, shift]) => 1 + (gap >> shift));
    const property = fc.property(fc.integer({ min: -1, max: 2 ** 52 }), gaps, fc.nat(), (largestAcked, gap, seen) => {
      const packetNumber = largestAcked + gap;
      const length = packetNumberLength(packetNumber, largestAcked);
      const truncated = write((writer) => writer.uint(packetNumber, length)).readUIntBE(0, length);
      expect(decodePacketNumber(truncated, length, largestAcked + (seen % gap))).toBe(packetNumber);
    });
    fc.assert(property, runs(500));
  });
});

it('IP addresses come back from their text form', () => {
  const addresses = fc
    .constantFrom(4, 16)
    .chain((length) => fc.array(fc.oneof(fc.constant(0), fc.nat(255)), { minLength: length, maxLength: length }));
  fc.assert(
    fc.property(
      addresses,
      (bytes) => void expect([...encodeIpAddress(decodeIpAddress(Buffer.from(bytes)))]).toEqual(bytes),
    ),
    runs(200),
  );
});

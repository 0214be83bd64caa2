/** Each string of bytes here is worked out from the figure in its draft, or in docs/protocol.md. */
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { resolveConfig } from '../../src/core/config.js';
import type { ConnectionContext } from '../../src/core/connection/context.js';
import { DIALECTS } from '../../src/core/dialects/index.js';
import { TransportError } from '../../src/core/errors.js';
import { decodeFrame } from '../../src/core/wire/frame-codec.js';
import type { Frame } from '../../src/core/wire/frames.js';
import { DecodeError, Reader } from '../../src/core/wire/reader.js';
import { defaultTransportParameters, encodeTransportParameters } from '../../src/core/wire/transport-parameters.js';
import { Writer } from '../../src/core/wire/writer.js';
import type { DialectName } from '../../src/index.js';
import { hex } from '../conformance/scripted-pair.js';
import { DIALECT_NAMES } from '../support/pair.js';

const ID = { connectionId: hex('aabbccdd'), resetToken: Buffer.alloc(16, 0xee) };
const ID_BYTES = `04 aabbccdd ${'ee'.repeat(16)}`;
const ACK = { type: 'ack', delay: 25, ranges: [100, 98, 95, 95], ecn: undefined } as const;
const ACK_BYTES = '4064 19 01 02 01 00';
const ECN = { ect0: 7, ect1: 0, ce: 1 };
const ADD = {
  type: 'add_address',
  addressId: 3,
  sequence: 64,
  interfaceType: 2,
  address: '198.51.100.7',
  port: undefined,
} as const;

const FRAMES: Record<DialectName, [string, Frame][]> = {
  'liu-03': [
    ['80baba03 01 00 00 00', { type: 'path_status', pathId: 1, sequence: 0, status: 'abandon', priority: 0 }],
    ['80baba03 02 05 01 00', { type: 'path_status', pathId: 2, sequence: 5, status: 'backup', priority: 0 }],
    ['80baba03 4040 06 02 08', { type: 'path_status', pathId: 64, sequence: 6, status: 'available', priority: 8 }],
    [`80baba00 00 ${ACK_BYTES}`, { ...ACK, pathId: 0 }],
    [`80baba01 02 ${ACK_BYTES} 07 00 01`, { ...ACK, pathId: 2, ecn: ECN }],
    ['80baba02 01 03 010203', { type: 'qoe_control_signals', pathId: 1, data: hex('010203') }],
    // The length is one byte, and no varint.
    [`80baba02 00 c8 ${'07'.repeat(200)}`, { type: 'qoe_control_signals', pathId: 0, data: Buffer.alloc(200, 7) }],
    [`18 02 01 ${ID_BYTES}`, { type: 'new_connection_id', pathId: 0, sequence: 2, retirePriorTo: 1, ...ID }],
  ],
  'deconinck-07': [
    [`4040 02 05 01 ${ID_BYTES}`, { type: 'new_connection_id', pathId: 2, sequence: 5, retirePriorTo: 1, ...ID }],
    [`18 05 01 ${ID_BYTES}`, { type: 'new_connection_id', pathId: 0, sequence: 5, retirePriorTo: 1, ...ID }],
    ['4041 02 05', { type: 'retire_connection_id', pathId: 2, sequence: 5 }],
    ['19 05', { type: 'retire_connection_id', pathId: 0, sequence: 5 }],
    [`4042 01 ${ACK_BYTES}`, { ...ACK, pathId: 1 }],
    [`4043 01 ${ACK_BYTES} 07 00 01`, { ...ACK, pathId: 1, ecn: ECN }],
    [`02 ${ACK_BYTES}`, { ...ACK, pathId: 0 }],
    ['4044 04 03 4040 02 c6336407', ADD],
    ['4044 14 03 4040 02 c6336407 01bb', { ...ADD, port: 443 }],
    [
      '4044 16 c8 00 00 20010db8000000000000000000000001 1151',
      { ...ADD, addressId: 200, sequence: 0, interfaceType: 0, address: '2001:db8::1', port: 4433 },
    ],
    ['4045 c8 4041', { type: 'remove_address', addressId: 200, sequence: 65 }],
    [
      '4046 07 02 01 0000 01c8 0205',
      {
        type: 'uniflows',
        sequence: 7,
        receiving: [
          { uniflowId: 0, addressId: 0 },
          { uniflowId: 1, addressId: 200 },
        ],
        sending: [{ uniflowId: 2, addressId: 5 }],
      },
    ],
  ],
  ietf: [
    ['806d7000 14 03 4040 02 c6336407 01bb', { ...ADD, port: 443 }],
    ['806d7001 c8 4041', { type: 'remove_address', addressId: 200, sequence: 65 }],
    ['806d7002 01 02 c8 800f4240', { type: 'path_preference', pathId: 1, sequence: 2, priority: 200, quotaBytes: 1e6 }],
    ['806d7003 01 03 010203', { type: 'qoe_control_signals', pathId: 1, data: hex('010203') }],
  ],
};

function decode(name: DialectName, bytes: Buffer): Frame | undefined {
  const reader = new Reader(bytes);
  const type = reader.varint();
  const frame = decodeFrame(reader, type) ?? DIALECTS[name].decodeFrame(reader, type);
  reader.expectEnd();
  return frame;
}

function encode(name: DialectName, frame: Frame): Buffer {
  const writer = new Writer(Buffer.alloc(2000));
  DIALECTS[name].encodeFrame(writer, frame);
  return writer.written();
}

describe.each(DIALECT_NAMES)('the frames of %s', (name) => {
  it.each(FRAMES[name])('%s', (bytes, frame) => {
    expect(decode(name, hex(bytes))).toEqual(frame);
    expect(encode(name, frame)).toEqual(hex(bytes));
    for (let end = 0; end < hex(bytes).length; end++)
      expect(() => decode(name, hex(bytes).subarray(0, end))).toThrow(DecodeError);
  });

  it('with any byte changed are refused, or can be written again with the same meaning', () => {
    const property = fc.property(fc.constantFrom(...FRAMES[name]), fc.nat(), fc.nat(255), ([text], place, value) => {
      const bytes = hex(text);
      bytes[place % bytes.length] = value;
      let frame;
      try {
        frame = decode(name, bytes);
      } catch (error) {
        if (!(error instanceof DecodeError || error instanceof TransportError)) throw error;
      }
      const isExact =
        frame &&
        frame.type !== 'stream' &&
        !/\d{16}/.test(JSON.stringify(frame, (_, v: unknown) => (typeof v === 'bigint' ? String(v) : v)));
      if (frame && isExact) expect(decode(name, encode(name, frame))).toEqual(frame);
    });
    fc.assert(property, { numRuns: 1000, seed: 1 });
  });
});

it.each<[DialectName, string, string]>([
  ['liu-03', 'a path status beyond 2', '80baba03 01 00 03 00'],
  ['deconinck-07', 'an IP version of 5', '4044 05 03 00 00 c6336407'],
  ['deconinck-07', 'more uniflows than the packet holds', '4046 00 bfffffff 00 0000'],
])('%s refuses %s', (name, _, bytes) => expect(() => decode(name, hex(bytes))).toThrow(DecodeError));

it.each<[DialectName, string]>([
  ['liu-03', '8000baba 01 01'],
  ['deconinck-07', '4040 01 02'],
  ['ietf', '3e 01 02 806d7073 00'],
])('a client with three paths offers %s as %s', (name, bytes) => {
  const parameters = defaultTransportParameters();
  DIALECTS[name].offer(parameters, { side: 'client', config: resolveConfig({ maxPaths: 3 }) } as ConnectionContext);
  expect(encodeTransportParameters(parameters)).toEqual(hex(bytes));
});

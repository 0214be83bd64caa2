/** Each row breaks one rule about packets and frames, and the offender must hear the error code that the text names. */
import { describe, expect, it } from 'vitest';
import type { TransportErrorName } from '../../src/core/errors.js';
import * as limits from '../../src/core/limits.js';
import { KEY_PHASE_BIT } from '../../src/core/wire/header.js';
import {
  ack,
  crypto,
  hex,
  newId,
  other,
  resumingPair,
  ScriptedPair,
  SIDES,
  stream,
  times,
  type Content,
} from './scripted-pair.js';

type Row = [name: string, code: TransportErrorName | number, ...contents: Content[]];

/** The next sequence number on path 0, whose IDs already fill the limit. */
const NEXT = limits.MAX_ISSUED_CONNECTION_IDS;
const ABOVE_2_60 = 'd000000000000001';
const LARGEST = 'ffffffffffffffff';
const TOKEN = '00'.repeat(16);
const BEYOND = limits.DEFAULT_MAX_PATHS;

const reset = (streamId: number, finalSize: number): Content => ({
  type: 'reset_stream',
  streamId,
  errorCode: 0,
  finalSize,
});
const stop = (streamId: number): Content => ({ type: 'stop_sending', streamId, errorCode: 0 });
const credit = (streamId: number): Content => ({ type: 'max_stream_data', streamId, limit: 1 });
const retire = (sequence: number, pathId = 0): Content => ({ type: 'retire_connection_id', pathId, sequence });
const frequency = (maxAckDelayUs: number): Content => ({
  type: 'ack_frequency',
  sequence: 9,
  ackElicitingThreshold: 1,
  maxAckDelayUs,
  reorderingThreshold: 1,
});

const MULTIPATH_FRAMES: [string, (pathId: number) => Content][] = [
  ['PATH_ACK', (id) => `3e 0${id} 00 00 00 00`],
  ['PATH_ABANDON', (id) => `7e75 0${id} 00`],
  ['PATH_STATUS_BACKUP', (id) => `7e76 0${id} 00`],
  ['PATH_STATUS_AVAILABLE', (id) => `7e77 0${id} 00`],
  ['PATH_NEW_CONNECTION_ID', (id) => `7e78 0${id} 09 00 01 aa ${TOKEN}`],
  ['PATH_RETIRE_CONNECTION_ID', (id) => `7e79 0${id} 09`],
  ['PATHS_BLOCKED', (id) => `7e7b 0${id}`],
  ['PATH_CIDS_BLOCKED', (id) => `7e7c 0${id} 09`],
];

describe.each(SIDES)('a %s that sends in a 1-RTT packet', (sender) => {
  // The first stream of each kind, as the sender sees them.
  const [ownBidi, peerBidi, ownUni, peerUni] = sender === 'client' ? [0, 1, 2, 3] : [1, 0, 3, 2];
  const WINDOW = limits.INITIAL_STREAM_WINDOW_BYTES * (sender === 'server' ? limits.CLIENT_WINDOW_FACTOR : 1);
  const beyondStreams = 4 * limits.DEFAULT_MAX_STREAMS;

  // prettier-ignore
  it.each<Row>([
    ['RFC 9000, 4.1: data beyond the stream limit', 'FLOW_CONTROL_ERROR', stream(ownBidi, WINDOW, 1)],
    ['RFC 9000, 4.1: data beyond the connection limit', 'FLOW_CONTROL_ERROR', stream(ownBidi, WINDOW - 1, 1), stream(ownUni, WINDOW - 1, 1), stream(ownBidi + 4, 0, 1)],
    ['RFC 9000, 4.5: a final size beyond the limit', 'FLOW_CONTROL_ERROR', reset(ownBidi, WINDOW + 1)],
    ['RFC 9000, 4.5: a second final size', 'FINAL_SIZE_ERROR', stream(ownBidi, 1, 5, true), reset(ownBidi, 7)],
    ['RFC 9000, 4.5: data beyond the final size', 'FINAL_SIZE_ERROR', reset(ownBidi, 5), stream(ownBidi, 5, 1)],
    ['RFC 9000, 4.5: a final size below the data', 'FINAL_SIZE_ERROR', stream(ownBidi, 0, 5), stream(ownBidi, 0, 4, true)],
    ['RFC 9000, 4.6: one bidirectional stream too many', 'STREAM_LIMIT_ERROR', stream(ownBidi + beyondStreams, 0, 1)],
    ['RFC 9000, 4.6: one unidirectional stream too many', 'STREAM_LIMIT_ERROR', reset(ownUni + beyondStreams, 0)],
    ['RFC 9000, 5.1.1: one connection ID too many', 'CONNECTION_ID_LIMIT_ERROR', newId(NEXT)],
    ['RFC 9000, 12.4: no frames', 'PROTOCOL_VIOLATION'],
    ['RFC 9000, 12.4: a frame of unknown type', 'FRAME_ENCODING_ERROR', '21'],
    ['RFC 9000, 12.4: a frame that is cut short', 'FRAME_ENCODING_ERROR', '1a 0102'],
    ['RFC 9000, 13.1: an ACK of a packet never sent', 'PROTOCOL_VIOLATION', ack([5000, 5000])],
    ['RFC 9000, 19.3.1: a first ACK range below 0', 'FRAME_ENCODING_ERROR', '02 00 00 00 01'],
    ['RFC 9000, 19.3.1: an ACK gap below 0', 'FRAME_ENCODING_ERROR', '02 01 00 01 00 00 00'],
    ['RFC 9000, 19.4: RESET_STREAM for a send-only stream', 'STREAM_STATE_ERROR', reset(peerUni, 0)],
    ['RFC 9000, 19.5: STOP_SENDING for a stream not created', 'STREAM_STATE_ERROR', stop(peerBidi)],
    ['RFC 9000, 19.5: STOP_SENDING for a receive-only stream', 'STREAM_STATE_ERROR', stop(ownUni)],
    ['RFC 9000, 19.6: CRYPTO data beyond 2^62 - 1', 'CRYPTO_BUFFER_EXCEEDED', `06 ${LARGEST} 01 00`],
    ['RFC 9000, 19.7: an empty NEW_TOKEN', 'FRAME_ENCODING_ERROR', '07 00'],
    ['RFC 9000, 19.8: STREAM for a stream not created', 'STREAM_STATE_ERROR', stream(peerBidi, 0, 1)],
    ['RFC 9000, 19.8: STREAM for a send-only stream', 'STREAM_STATE_ERROR', stream(peerUni, 0, 1)],
    ['RFC 9000, 19.8: stream data beyond 2^62 - 1', 'FLOW_CONTROL_ERROR', `0c 0${ownBidi} ${LARGEST} 00`],
    ['RFC 9000, 19.10: MAX_STREAM_DATA for a stream not created', 'STREAM_STATE_ERROR', credit(peerBidi)],
    ['RFC 9000, 19.10: MAX_STREAM_DATA for a receive-only stream', 'STREAM_STATE_ERROR', credit(ownUni)],
    ['RFC 9000, 19.11: MAX_STREAMS above 2^60', 'FRAME_ENCODING_ERROR', `12 ${ABOVE_2_60}`],
    ['RFC 9000, 19.13: STREAM_DATA_BLOCKED for a send-only stream', 'STREAM_STATE_ERROR', `15 0${peerUni} 00`],
    ['RFC 9000, 19.14: STREAMS_BLOCKED above 2^60', 'FRAME_ENCODING_ERROR', `17 ${ABOVE_2_60}`],
    ['RFC 9000, 19.15: a connection ID of 0 bytes', 'FRAME_ENCODING_ERROR', `18 09 00 00 ${TOKEN}`],
    ['RFC 9000, 19.15: a connection ID of 21 bytes', 'FRAME_ENCODING_ERROR', `18 09 00 15 ${'aa'.repeat(21)} ${TOKEN}`],
    ['RFC 9000, 19.15: Retire Prior To above the sequence number', 'FRAME_ENCODING_ERROR', newId(9, 10)],
    ['RFC 9000, 19.15: one sequence number for two IDs', 'PROTOCOL_VIOLATION', newId(9, 2), newId(9, 2, 0, 1)],
    ['RFC 9000, 19.15: two sequence numbers for one ID', 'PROTOCOL_VIOLATION', newId(9, 2), newId(10, 2, 0, 9)],
    ['RFC 9000, 19.16: the retirement of an ID never issued', 'PROTOCOL_VIOLATION', retire(NEXT)],
    ['RFC 9000, 19.16: the retirement of a replacement not yet sent', 'PROTOCOL_VIOLATION', retire(3), retire(NEXT)],
    ["RFC 9000, 19.16: the retirement of the packet's own ID", 'PROTOCOL_VIOLATION', retire(0)],
    ['multipath, 3.2: one connection ID too many for a path', 'CONNECTION_ID_LIMIT_ERROR', ...times(8, (n) => newId(1 + n, 0, 1))],
    ['multipath, 3.4: PATH_ABANDON for the only path', 'NO_VIABLE_PATH', '7e75 00 00'],
    ...MULTIPATH_FRAMES.map(([name, frame]): Row => [`multipath, 4: ${name} beyond the path limit`, 'PROTOCOL_VIOLATION', frame(BEYOND)]),
    ['multipath, 4.1: a PATH_ACK for an unused path', 'PROTOCOL_VIOLATION', ack([0, 0], 1)],
    ['multipath, 4.5: the retirement of an ID never issued', 'PROTOCOL_VIOLATION', retire(1, 1)],
    ['multipath, 4.6: MAX_PATH_ID above 2^32 - 1', 'PROTOCOL_VIOLATION', { type: 'max_path_id', limit: 2 ** 32 }],
    ['multipath, 4.6: MAX_PATH_ID below the initial value', 'PROTOCOL_VIOLATION', { type: 'max_path_id', limit: BEYOND - 2 }],
    ['multipath, 4.7: PATH_CIDS_BLOCKED beyond the next ID', 'PROTOCOL_VIOLATION', '7e7c 01 02'],
    ['ACK frequency, 4: a delay below min_ack_delay', 'PROTOCOL_VIOLATION', frequency(999)],
    ['ACK frequency, 4: a delay of 2^14 ms', 'PROTOCOL_VIOLATION', frequency(16_384_000)],
  ])('%s gets %s', (_, code, ...contents) => {
    new ScriptedPair().run().send(sender, contents).expectRefusal(sender, code);
  });

  // prettier-ignore
  it.each<[string, ...Content[]]>([
    ['RFC 9000, 4.1: data up to both limits', stream(ownBidi, WINDOW - 1, 1), stream(ownUni, WINDOW - 1, 1)],
    ['RFC 9000, 4.6: the last stream allowed', stream(ownBidi + beyondStreams - 4, 0, 1)],
    ['RFC 9000, 5.1.1: as many connection IDs as allowed', ...times(7, (n) => newId(1 + n, 0, 1))],
    ['RFC 9000, 13.3: limits lower than before', '10 00', '12 00', credit(ownBidi)],
    ['RFC 9000, 19.11: MAX_STREAMS of 2^60 and the largest MAX_DATA', '12 d000000000000000', `10 ${LARGEST}`],
    ['RFC 9000, 19.15: the same NEW_CONNECTION_ID twice', newId(9, 0, 1), newId(9, 0, 1)],
    ['RFC 9000, 19.16: the same retirement twice', retire(0, 1), retire(0, 1)],
    ['RFC 9000, 19.18: a PATH_RESPONSE that answers nothing', '1b 0102030405060708'],
    ['multipath, 4: any frame for an abandoned path', '7e75 01 00', ...MULTIPATH_FRAMES.map(([, frame]) => frame(1))],
    ['multipath, 4.6: the largest MAX_PATH_ID, then a lower one', { type: 'max_path_id', limit: 2 ** 32 - 1 }, '7e7a 07'],
  ])('%s is within its rights', (_, ...contents) => {
    new ScriptedPair().run().send(sender, contents).expectOpen();
  });

  it.each([0x08, 0x10])('RFC 9000, 17.3.1: reserved bit %d gets PROTOCOL_VIOLATION', (bits) => {
    new ScriptedPair().run().send(sender, ['01'], { bits }).expectRefusal(sender, 'PROTOCOL_VIOLATION');
  });

  it('RFC 9221, 3: a DATAGRAM that was not allowed gets PROTOCOL_VIOLATION', () => {
    const pair = new ScriptedPair({ [other(sender)]: { datagrams: false } }).run();
    pair.send(sender, ['30 00']).expectRefusal(sender, 'PROTOCOL_VIOLATION');
  });

  it('multipath, 2: a multipath frame that was not negotiated gets FRAME_ENCODING_ERROR', () => {
    const pair = new ScriptedPair({ [sender]: { dialect: null } }).run();
    pair.send(sender, ['7e7a 09']).expectRefusal(sender, 'FRAME_ENCODING_ERROR');
  });

  it('RFC 9001, 6: a TLS KeyUpdate gets 0x010a', () => {
    const pair = new ScriptedPair().run();
    pair[sender].handshake.sendCrypto('application', hex('18 000001 00'));
    pair.run().expectRefusal(sender, 0x10a);
  });

  describe('under other keys', () => {
    const start = () => {
      const pair = new ScriptedPair().run();
      const numbers = times(3, () => pair.takePacketNumber(sender));
      const next = { keys: pair[sender].handshake.keyPhases.write!.next(), bits: KEY_PHASE_BIT };
      const send = (index: number, keys = {}) =>
        pair.send(sender, [`30 0${index}`], { ...keys, packetNumber: numbers[index] });
      return { pair, next, send };
    };

    it('RFC 9001, 6.4: new keys below a packet with old ones gets KEY_UPDATE_ERROR', () => {
      const { next, send } = start();
      send(1);
      send(0, next).expectRefusal(sender, 'KEY_UPDATE_ERROR');
    });

    it('RFC 9001, 6.4: old keys above a packet with new ones is not opened', () => {
      const { pair, next, send } = start();
      send(2, next);
      send(0, next);
      send(1);
      expect(pair.data(other(sender), 'datagram')).toEqual([hex('02'), hex('00')]);
    });

    it('RFC 9001, 6.5: old keys in a late packet is opened', () => {
      const { pair, next, send } = start();
      send(1, next);
      send(0);
      expect(pair.data(other(sender), 'datagram')).toEqual([hex('01'), hex('00')]);
    });

    it('RFC 9001, 6.2: two updates in a row gets KEY_UPDATE_ERROR', () => {
      const { pair, next, send } = start();
      send(0, next);
      send(1, { keys: next.keys.next() });
      expect(pair.error(other(sender))).toMatchObject({ errorCode: 0x0e, remote: false });
    });
  });
});

describe('only a server may send', () => {
  it.each([
    ['RFC 9000, 19.7: NEW_TOKEN', '07 01 aa'],
    ['RFC 9000, 19.20: HANDSHAKE_DONE', '1e'],
  ])('%s', (_, frame) => {
    new ScriptedPair().run().send('client', [frame]).expectRefusal('client', 'PROTOCOL_VIOLATION');
    new ScriptedPair().run().send('server', [frame]).expectOpen();
  });
});

/** Both ends have Handshake keys, and the client has not used its own. */
const midway = () => {
  const pair = new ScriptedPair();
  pair.flight('client');
  pair.flight('server');
  return pair;
};

describe.each([
  ['client', 'initial'],
  ['client', 'handshake'],
  ['server', 'initial'],
  ['server', 'handshake'],
] as const)('a %s that sends in its %s packet', (sender, type) => {
  // prettier-ignore
  it.each<Row>([
    ['RFC 9000, 12.4: no frames', 'PROTOCOL_VIOLATION'],
    ['RFC 9000, 12.4: a frame of unknown type', 'FRAME_ENCODING_ERROR', '21'],
    ...[
      '04 00 00 00', '05 00 00', '07 01 aa', '08 00', '10 00', '11 00 00', '12 00', '14 00', '15 00 00', '16 00',
      `18 01 00 01 aa ${TOKEN}`, '19 00', '1a 0102030405060708', '1b 0102030405060708', '1d 00 00', '1e', '1f', '30',
    ].map((frame): Row => [`RFC 9000, 12.4: frame 0x${frame.slice(0, 2)}`, 'PROTOCOL_VIOLATION', frame]),
    ['RFC 9000, 7.5: CRYPTO data far ahead', 'CRYPTO_BUFFER_EXCEEDED', crypto(100_000, hex('00'))],
    ['RFC 9000, 13.1: an ACK of a packet never sent', 'PROTOCOL_VIOLATION', ack([9, 9])],
    ['multipath, 4: PATH_ACK', 'PROTOCOL_VIOLATION', '3e 00 00 00 00 00'],
    ['multipath, 4: MAX_PATH_ID', 'PROTOCOL_VIOLATION', '7e7a 09'],
  ])('%s gets %s', (_, code, ...contents) => {
    midway().send(sender, contents, { type }).expectRefusal(sender, code);
  });

  it.each([0x04, 0x08])('RFC 9000, 17.2: reserved bit %d gets PROTOCOL_VIOLATION', (bits) => {
    midway().send(sender, ['01'], { type, bits }).expectRefusal(sender, 'PROTOCOL_VIOLATION');
  });
});

it.each([
  ['client', 'initial'],
  ['server', 'initial'],
  ['server', 'handshake'],
] as const)(
  "RFC 9001, 4.1.3: CRYPTO data past the end of the %s's %s level gets PROTOCOL_VIOLATION",
  (sender, type) => {
    midway()
      .send(sender, [crypto(9000, hex('00'))], { type })
      .expectRefusal(sender, 'PROTOCOL_VIOLATION');
  },
);

describe('a client that sends in a 0-RTT packet', () => {
  it.each<Row>([
    ['RFC 9000, 12.4: ACK', 'PROTOCOL_VIOLATION', ack([0, 0])],
    ['RFC 9000, 12.4: PATH_RESPONSE', 'PROTOCOL_VIOLATION', '1b 0102030405060708'],
    [
      'RFC 9000, 17.2.3: data beyond the remembered limit',
      'FLOW_CONTROL_ERROR',
      stream(0, limits.INITIAL_STREAM_WINDOW_BYTES, 1),
    ],
    ['RFC 9001, 8.3: CRYPTO', 'PROTOCOL_VIOLATION', crypto(0, hex('05000000'))],
    ['multipath, 4: PATH_STATUS_BACKUP', 'PROTOCOL_VIOLATION', '7e76 00 00'],
    ['ACK frequency, 3: IMMEDIATE_ACK', 'PROTOCOL_VIOLATION', '1f'],
  ])('%s gets %s', (_, code, ...contents) => {
    const pair = resumingPair();
    pair.flight('client');
    pair.send('client', contents, { type: '0rtt' }).expectRefusal('client', code);
  });
});

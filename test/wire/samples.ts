/** Bytes worked out by hand from the figures of the standards, each with what it means. */
import type { Frame } from '../../src/core/wire/frames.js';
import type { TransportParameters } from '../../src/core/wire/transport-parameters.js';

export const hex = (text: string): Buffer => Buffer.from(text.replaceAll(' ', ''), 'hex');

const TOKEN = '000102030405060708090a0b0c0d0e0f';
const ACK = { type: 'ack', delay: 64, ranges: [100, 98, 95, 90] } as const;
const ECN = { ect0: 1, ect1: 2, ce: 3 };
const NEW_ID = {
  type: 'new_connection_id',
  sequence: 5,
  retirePriorTo: 2,
  connectionId: hex('aabbcc'),
  resetToken: hex(TOKEN),
} as const;
const DATA = { bytes: hex('6869'), start: 0, end: 2 };

/** RFC 9000, section 19; RFC 9221, section 4; ACK frequency, sections 4 and 5; reliable stream reset. */
// prettier-ignore
export const STANDARD_FRAMES: [string, Frame][] = [
  ['00 00 00', { type: 'padding', length: 3 }],
  ['01', { type: 'ping' }],
  ['02 4064 4040 01 02 01 05', { ...ACK, pathId: 0, ecn: undefined }],
  ['03 4064 4040 01 02 01 05 01 02 03', { ...ACK, pathId: 0, ecn: ECN }],
  ['04 04 ffffffffffffffff 80004000', { type: 'reset_stream', streamId: 4, errorCode: 2n ** 62n - 1n, finalSize: 16_384 }],
  ['05 04 410c', { type: 'stop_sending', streamId: 4, errorCode: 0x10c }],
  ['06 07 02 6869', { type: 'crypto', offset: 7, data: hex('6869') }],
  ['07 02 6869', { type: 'new_token', token: hex('6869') }],
  ['0a 04 02 6869', { type: 'stream', streamId: 4, offset: 0, fin: false, ...DATA }],
  ['0f 04 c000000040000000 02 6869', { type: 'stream', streamId: 4, offset: 2 ** 30, fin: true, ...DATA }],
  ['10 9d7f3e7d', { type: 'max_data', limit: 494_878_333 }],
  ['11 04 7bbd', { type: 'max_stream_data', streamId: 4, limit: 15_293 }],
  ['12 25', { type: 'max_streams', unidirectional: false, limit: 37 }],
  ['13 25', { type: 'max_streams', unidirectional: true, limit: 37 }],
  ['14 25', { type: 'data_blocked', limit: 37 }],
  ['15 04 25', { type: 'stream_data_blocked', streamId: 4, limit: 37 }],
  ['16 25', { type: 'streams_blocked', unidirectional: false, limit: 37 }],
  ['17 25', { type: 'streams_blocked', unidirectional: true, limit: 37 }],
  [`18 05 02 03 aabbcc ${TOKEN}`, { ...NEW_ID, pathId: 0 }],
  ['19 05', { type: 'retire_connection_id', pathId: 0, sequence: 5 }],
  ['1a 0102030405060708', { type: 'path_challenge', data: hex('0102030405060708') }],
  ['1b 0102030405060708', { type: 'path_response', data: hex('0102030405060708') }],
  ['1c 0a 00 02 c3a9', { type: 'connection_close', application: false, errorCode: 10, reason: 'é' }],
  ['1d 4100 00', { type: 'connection_close', application: true, errorCode: 0x100, reason: '' }],
  ['1e', { type: 'handshake_done' }],
  ['1f', { type: 'immediate_ack' }],
  ['24 04 07 09 02', { type: 'reset_stream_at', streamId: 4, errorCode: 7, finalSize: 9, reliableSize: 2 }],
  ['31 02 6869', { type: 'datagram', data: hex('6869') }],
  ['40af 01 09 43e8 03', { type: 'ack_frequency', sequence: 1, ackElicitingThreshold: 9, maxAckDelayUs: 1000, reorderingThreshold: 3 }],
];

/** Multipath, section 4. */
// prettier-ignore
export const MULTIPATH_FRAMES: [string, Frame][] = [
  ['3e 03 4064 4040 01 02 01 05', { ...ACK, pathId: 3, ecn: undefined }],
  ['3f 00 4064 4040 01 02 01 05 01 02 03', { ...ACK, pathId: 0, ecn: ECN }],
  ['7e75 03 7e76', { type: 'path_abandon', pathId: 3, errorCode: 0x3e76 }],
  ['7e76 03 07', { type: 'path_status', pathId: 3, sequence: 7, status: 'backup' }],
  ['7e77 03 08', { type: 'path_status', pathId: 3, sequence: 8, status: 'available' }],
  [`7e78 03 05 02 03 aabbcc ${TOKEN}`, { ...NEW_ID, pathId: 3 }],
  ['7e79 03 05', { type: 'retire_connection_id', pathId: 3, sequence: 5 }],
  ['7e7a c0000000ffffffff', { type: 'max_path_id', limit: 2 ** 32 - 1 }],
  ['7e7b 07', { type: 'paths_blocked', limit: 7 }],
  ['7e7c 03 01', { type: 'path_cids_blocked', pathId: 3, nextSequence: 1 }],
];

/** RFC 9000, section 18.2; RFC 9368, section 3; RFC 9221, section 3; ACK frequency, section 3. */
// prettier-ignore
export const PARAMETERS: [string, Partial<TransportParameters>][] = [
  ['00 02 aabb', { originalDestinationConnectionId: hex('aabb') }],
  ['01 04 80007530', { maxIdleTimeoutMs: 30_000 }],
  [`02 10 ${TOKEN}`, { statelessResetToken: hex(TOKEN) }],
  ['03 02 44b0', { maxUdpPayloadSize: 1200 }],
  ['04 01 01', { initialMaxData: 1 }],
  ['05 01 02', { initialMaxStreamDataBidiLocal: 2 }],
  ['06 01 03', { initialMaxStreamDataBidiRemote: 3 }],
  ['07 01 04', { initialMaxStreamDataUni: 4 }],
  ['08 01 05', { initialMaxStreamsBidi: 5 }],
  ['09 01 06', { initialMaxStreamsUni: 6 }],
  ['0a 01 14', { ackDelayExponent: 20 }],
  ['0b 02 7fff', { maxAckDelayMs: 16_383 }],
  ['0c 00', { disableActiveMigration: true }],
  [`0d 2a c0000201 01bb 20010db8000000000000000000000001 1151 01 aa ${TOKEN}`, {
    preferredAddress: {
      ipv4: { address: '192.0.2.1', port: 443 }, ipv6: { address: '2001:db8::1', port: 4433 },
      connectionId: hex('aa'), resetToken: hex(TOKEN),
    },
  }],
  [`0d 2a ${'00'.repeat(24)} 01 aa ${TOKEN}`, {
    preferredAddress: { ipv4: undefined, ipv6: undefined, connectionId: hex('aa'), resetToken: hex(TOKEN) },
  }],
  ['0e 01 08', { activeConnectionIdLimit: 8 }],
  ['0f 00', { initialSourceConnectionId: hex('') }],
  ['10 01 cc', { retrySourceConnectionId: hex('cc') }],
  ['11 0c 00000001 6b3343cf 00000001', { versionInformation: { chosen: 1, available: [0x6b3343cf, 1] } }],
  ['1d 00', { resetStreamAt: true }],
  ['20 04 8000ffff', { maxDatagramFrameSize: 65_535 }],
  ['c0000000ff04de1b 02 43e8', { minAckDelayUs: 1000 }],
  ['fffffffffffffffe 01 aa', { extensions: new Map([[2n ** 62n - 2n, hex('aa')]]) }],
];

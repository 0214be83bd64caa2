import { violation } from '../errors.js';
import { MAX_UNDELIVERED_EVENTS } from '../limits.js';
import type { LocalId } from '../paths/local-ids.js';
import type { NamingFrame, Place } from '../paths/naming.js';
import type { ReceivedPackets } from '../recovery/received-packets.js';
import type { AckFrame, Frame, FrameOf } from '../wire/frames.js';
import type { PacketType } from '../wire/versions.js';
import type { ConnectionParts } from './connection.js';

/** The authentic packet whose frames are being handled. */
export interface IncomingPacket extends Place {
  readonly type: Exclude<PacketType, 'retry'>;
  /** Its packet number space. */
  readonly received: ReceivedPackets;
  /** The connection ID that it was sent to, if it has a short header. */
  readonly localId: LocalId | undefined;
  readonly ecn: number;
  readonly nowMs: number;
}

/** What a frame says about its packet (RFC 9000, table 3). */
export const ACK_ELICITING = 1;
export const NON_PROBING = 2;
/** More than upkeep of the path: something whose acknowledgment the peer needs. */
export const SUBSTANTIAL = 4;
/** The application's own data. */
export const ACTIVITY = 8;

const CONTROL = ACK_ELICITING | NON_PROBING | SUBSTANTIAL;
const UPKEEP = ACK_ELICITING | NON_PROBING;

type Permitted = Partial<Record<PacketType, true>>;
const ANY: Permitted = { initial: true, handshake: true, '0rtt': true, '1rtt': true };
const NOT_0RTT: Permitted = { initial: true, handshake: true, '1rtt': true };
const APPLICATION: Permitted = { '0rtt': true, '1rtt': true };
const ONLY_1RTT: Permitted = { '1rtt': true };

export interface FrameRule<F extends Frame = Frame> {
  readonly permitted: Permitted;
  readonly traits: number;
  handle(connection: ConnectionParts, frame: F, packet: IncomingPacket): void;
}

function rule<F extends Frame>(
  permitted: Permitted,
  traits: number,
  handle: FrameRule<F>['handle'] = () => undefined,
): FrameRule<F> {
  return { permitted, traits, handle };
}

/** For each frame: the packets that may carry it, what it makes of them, and what is done with it. */
export const FRAME_RULES: { readonly [T in Frame['type']]: FrameRule<FrameOf<T>> } = {
  padding: rule(ANY, 0),
  ping: rule(ANY, UPKEEP),
  ack: rule(NOT_0RTT, NON_PROBING, onAck),
  crypto: rule(NOT_0RTT, CONTROL, ({ handshake }, frame, { type, nowMs }) => {
    handshake.onCrypto(type === 'initial' || type === 'handshake' ? type : 'application', frame, nowMs);
  }),
  connection_close: rule(ANY, NON_PROBING, ({ termination }, frame, { type, nowMs }) => {
    if (frame.application && !APPLICATION[type]) throw violation('an application closes a connection in the handshake');
    termination.onConnectionClose(frame, nowMs);
  }),

  stream: rule(APPLICATION, CONTROL | ACTIVITY, ({ streams }, frame) => streams.onStream(frame)),
  reset_stream: rule(APPLICATION, CONTROL, ({ streams }, frame) => streams.onResetStream(frame)),
  reset_stream_at: rule(APPLICATION, CONTROL, ({ streams }, frame) => streams.onResetStream(frame)),
  stop_sending: rule(APPLICATION, CONTROL, ({ streams }, frame) => streams.onStopSending(frame)),
  max_data: rule(APPLICATION, CONTROL, ({ streams }, frame) => streams.outbound.onMaxData(frame.limit)),
  max_stream_data: rule(APPLICATION, CONTROL, ({ streams }, frame) => streams.onMaxStreamData(frame)),
  max_streams: rule(APPLICATION, CONTROL, ({ streams }, frame) => streams.onMaxStreams(frame)),
  data_blocked: rule(APPLICATION, CONTROL),
  stream_data_blocked: rule(APPLICATION, CONTROL, ({ streams }, frame) => streams.onStreamDataBlocked(frame.streamId)),
  streams_blocked: rule(APPLICATION, CONTROL),
  datagram: rule(APPLICATION, CONTROL | ACTIVITY, ({ context, datagrams }, frame) => {
    if (context.events.length < MAX_UNDELIVERED_EVENTS) datagrams.onFrame(frame);
  }),

  new_connection_id: rule(APPLICATION, ACK_ELICITING, onNamingFrame),
  retire_connection_id: rule(ONLY_1RTT, UPKEEP, onNamingFrame),
  path_challenge: rule(APPLICATION, ACK_ELICITING, ({ paths }, frame, packet) =>
    paths.onPathChallenge(frame.data, packet),
  ),
  path_response: rule(ONLY_1RTT, ACK_ELICITING, ({ paths }, frame, { path, nowMs }) =>
    paths.onPathResponse(frame.data, path, nowMs),
  ),

  new_token: rule(ONLY_1RTT, UPKEEP, ({ context }, frame) => {
    if (context.side === 'server') throw violation('a client sends NEW_TOKEN');
    if (context.events.length < MAX_UNDELIVERED_EVENTS) context.events.push({ type: 'token', data: frame.token });
  }),
  handshake_done: rule(ONLY_1RTT, UPKEEP, ({ context, handshake }) => {
    if (context.side === 'server') throw violation('a client sends HANDSHAKE_DONE');
    handshake.confirm();
  }),
  ack_frequency: rule(ONLY_1RTT, UPKEEP, ({ ackFrequency }, frame) => ackFrequency.onFrame(frame)),
  immediate_ack: rule(ONLY_1RTT, UPKEEP, (_, __, { received, nowMs }) => {
    received.ackDeadlineMs = nowMs;
  }),

  path_abandon: rule(ONLY_1RTT, CONTROL, onNamingFrame),
  path_status: rule(ONLY_1RTT, CONTROL, onNamingFrame),
  path_preference: rule(ONLY_1RTT, CONTROL, onNamingFrame),
  max_path_id: rule(ONLY_1RTT, UPKEEP, onNamingFrame),
  paths_blocked: rule(ONLY_1RTT, UPKEEP, onNamingFrame),
  path_cids_blocked: rule(ONLY_1RTT, UPKEEP, onNamingFrame),
  add_address: rule(ONLY_1RTT, UPKEEP, onNamingFrame),
  remove_address: rule(ONLY_1RTT, CONTROL, onNamingFrame),
  uniflows: rule(ONLY_1RTT, UPKEEP, onNamingFrame),
  qoe_control_signals: rule(ONLY_1RTT, UPKEEP, ({ context, qoe }, frame, { nowMs }) => {
    if (context.events.length < MAX_UNDELIVERED_EVENTS) qoe.onSignal(frame.data, nowMs);
  }),
};

function onNamingFrame({ paths }: ConnectionParts, frame: NamingFrame, { localId, nowMs }: IncomingPacket): void {
  paths.onFrame(frame, localId, nowMs);
}

function onAck({ handshake, paths }: ConnectionParts, frame: AckFrame, packet: IncomingPacket): void {
  const { type, nowMs } = packet;
  if (type === 'initial' || type === 'handshake') {
    const { recovery } = paths.first;
    const space = handshake[type];
    if (type === 'handshake') recovery.awaitsAddressValidation = false;
    if (space) recovery.onAck(space.sent, frame, 0, undefined, nowMs);
    return;
  }

  const newest = paths.naming.acknowledgedPath(frame)?.onAck(frame, packet.path, nowMs);
  if (newest) handshake.keyPhases.onAcknowledged(newest.flight.sentMs, nowMs);
}

import type { WireCode } from '../errors.js';

/**
 * Frames as the engine sees them, under their qlog names. Those that concern a path carry its ID, which is 0 in the
 * frames of RFC 9000; a dialect maps them to its own wire format.
 */
export type Frame = StandardFrame | MultipathFrame;

export type StandardFrame =
  | { readonly type: 'padding'; readonly length: number }
  | { readonly type: 'ping' }
  | AckFrame
  | {
      readonly type: 'reset_stream';
      readonly streamId: number;
      readonly errorCode: WireCode;
      readonly finalSize: number;
    }
  | ResetStreamAtFrame
  | { readonly type: 'stop_sending'; readonly streamId: number; readonly errorCode: WireCode }
  | { readonly type: 'crypto'; readonly offset: number; readonly data: Buffer }
  | { readonly type: 'new_token'; readonly token: Buffer }
  | StreamFrame
  | { readonly type: 'max_data' | 'data_blocked'; readonly limit: number }
  | { readonly type: 'max_stream_data' | 'stream_data_blocked'; readonly streamId: number; readonly limit: number }
  | { readonly type: 'max_streams' | 'streams_blocked'; readonly unidirectional: boolean; readonly limit: number }
  | NewConnectionIdFrame
  | { readonly type: 'retire_connection_id'; readonly pathId: number; readonly sequence: number }
  | { readonly type: 'path_challenge' | 'path_response'; readonly data: Buffer }
  | ConnectionCloseFrame
  | { readonly type: 'handshake_done' }
  | { readonly type: 'datagram'; readonly data: Buffer }
  | AckFrequencyFrame
  | { readonly type: 'immediate_ack' };

export type MultipathFrame =
  | { readonly type: 'path_abandon'; readonly pathId: number; readonly errorCode: WireCode }
  | PathStatusFrame
  | PathPreferenceFrame
  | { readonly type: 'max_path_id' | 'paths_blocked'; readonly limit: number }
  | { readonly type: 'path_cids_blocked'; readonly pathId: number; readonly nextSequence: number }
  | AddAddressFrame
  | { readonly type: 'remove_address'; readonly addressId: number; readonly sequence: number }
  | UniflowsFrame
  | { readonly type: 'qoe_control_signals'; readonly pathId: number; readonly data: Buffer };

export type FrameOf<T extends Frame['type']> = Frame & { readonly type: T };

export type PathStatus = 'available' | 'backup';

export interface EcnCounts {
  readonly ect0: number;
  readonly ect1: number;
  readonly ce: number;
}

export interface AckFrame {
  readonly type: 'ack';
  readonly pathId: number;
  /** In microseconds, scaled down by the sender's ack_delay_exponent. */
  readonly delay: number;
  /** The largest and the smallest packet number of each range in turn, highest range first. */
  readonly ranges: readonly number[];
  readonly ecn: EcnCounts | undefined;
}

/** The data is `bytes` from `start` to `end`, which saves making a view for each packet. */
export interface StreamFrame {
  readonly type: 'stream';
  readonly streamId: number;
  readonly offset: number;
  readonly fin: boolean;
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
}

/** A reset after which the first `reliableSize` bytes are still delivered (draft-ietf-quic-reliable-stream-reset). */
export interface ResetStreamAtFrame {
  readonly type: 'reset_stream_at';
  readonly streamId: number;
  readonly errorCode: WireCode;
  readonly finalSize: number;
  readonly reliableSize: number;
}

export interface NewConnectionIdFrame {
  readonly type: 'new_connection_id';
  readonly pathId: number;
  readonly sequence: number;
  readonly retirePriorTo: number;
  readonly connectionId: Buffer;
  readonly resetToken: Buffer;
}

export interface ConnectionCloseFrame {
  readonly type: 'connection_close';
  readonly application: boolean;
  readonly errorCode: WireCode;
  readonly reason: string;
}

export interface AckFrequencyFrame {
  readonly type: 'ack_frequency';
  readonly sequence: number;
  readonly ackElicitingThreshold: number;
  readonly maxAckDelayUs: number;
  readonly reorderingThreshold: number;
}

export interface PathStatusFrame {
  readonly type: 'path_status';
  readonly pathId: number;
  readonly sequence: number;
  /** Only liu-03 abandons a path with this frame, and gives it a priority. */
  readonly status: PathStatus | 'abandon';
  readonly priority?: number;
}

export interface PathPreferenceFrame {
  readonly type: 'path_preference';
  readonly pathId: number;
  readonly sequence: number;
  /** Each is 0 for none. */
  readonly priority: number;
  readonly quotaBytes: number;
}

export interface AddAddressFrame {
  readonly type: 'add_address';
  readonly addressId: number;
  readonly sequence: number;
  readonly interfaceType: number;
  readonly address: string;
  readonly port: number | undefined;
}

export interface UniflowInfo {
  readonly uniflowId: number;
  readonly addressId: number;
}

export interface UniflowsFrame {
  readonly type: 'uniflows';
  readonly sequence: number;
  readonly receiving: readonly UniflowInfo[];
  readonly sending: readonly UniflowInfo[];
}

export const PING: Frame = { type: 'ping' };

export const RESET_TOKEN_BYTES = 16;
export const PATH_CHALLENGE_BYTES = 8;

import { ConnectionError } from './errors.js';
import type { FrameHandler, PayloadMode } from './frame-parser.js';
import { decodePayload, decodeSettings, FrameType, isKnownFrame, unexpectedFrame, type Settings } from './frames.js';
import { MAX_CONTROL_FRAME_BYTES } from './limits.js';

export interface ControlListener {
  onSettings(settings: Settings): void;
  onGoaway(id: number): void;
  /** Only a server has this. */
  onPriorityUpdate?(streamId: number, fieldValue: string): void;
}

const FROM_SERVER: number[] = [FrameType.CANCEL_PUSH, FrameType.GOAWAY];
const FROM_CLIENT = [...FROM_SERVER, FrameType.MAX_PUSH_ID, FrameType.PRIORITY_UPDATE, FrameType.PUSH_PRIORITY_UPDATE];

/** Checks and decodes the frames of the peer's control stream (RFC 9114, section 6.2.1). */
export class ControlReader implements FrameHandler {
  private hasSettings = false;
  private goawayId = Infinity;
  private maxPushId = 0;

  constructor(
    private readonly isServer: boolean,
    private readonly listener: ControlListener,
  ) {}

  onFrameStart(type: number, lengthBytes: number): PayloadMode {
    if (!this.hasSettings) {
      if (type !== FrameType.SETTINGS) throw new ConnectionError('H3_MISSING_SETTINGS', 'SETTINGS must come first');
      this.hasSettings = true;
    } else if (!isKnownFrame(type)) {
      return 'skip';
    } else if (!(this.isServer ? FROM_CLIENT : FROM_SERVER).includes(type)) {
      throw unexpectedFrame(type);
    }
    if (lengthBytes > MAX_CONTROL_FRAME_BYTES) throw new ConnectionError('H3_EXCESSIVE_LOAD', 'a frame is too large');
    return 'whole';
  }

  onFrame(type: number, payload: Buffer): void {
    switch (type) {
      case FrameType.SETTINGS: {
        this.listener.onSettings(decodePayload(payload, decodeSettings));
        return;
      }
      case FrameType.GOAWAY: {
        this.onGoaway(decodePayload(payload, (reader) => reader.exactVarint()));
        return;
      }
      case FrameType.MAX_PUSH_ID: {
        this.onMaxPushId(decodePayload(payload, (reader) => reader.varint()));
        return;
      }
      case FrameType.PRIORITY_UPDATE: {
        const [id, value] = decodePayload(
          payload,
          (reader) => [reader.exactVarint(), reader.view(reader.remaining)] as const,
        );
        return this.listener.onPriorityUpdate?.(requestStreamId(id), value.toString('latin1'));
      }
      default:
        throw new ConnectionError('H3_ID_ERROR', 'a frame names a push, and there are none');
    }
  }

  private onGoaway(exactId: number | bigint): void {
    const id = this.isServer ? Number(exactId) : requestStreamId(exactId);
    if (id > this.goawayId) throw new ConnectionError('H3_ID_ERROR', 'the ID in GOAWAY has grown');
    this.goawayId = id;
    this.listener.onGoaway(id);
  }

  private onMaxPushId(id: number): void {
    if (id < this.maxPushId) throw new ConnectionError('H3_ID_ERROR', 'MAX_PUSH_ID has shrunk');
    this.maxPushId = id;
  }
}

function requestStreamId(id: number | bigint): number {
  if (BigInt(id) % 4n !== 0n) throw new ConnectionError('H3_ID_ERROR', `stream ${id} is not a request stream`);
  return Number(id);
}

import { formatAddress } from './address.js';
import type { Side } from './connection/context.js';
import { CRYPTO_ERROR_BASE, TransportErrorCode, type QuicError, type WireCode } from './errors.js';
import type { Path } from './paths/path.js';
import type { Recovery } from './recovery/recovery.js';
import type { SentPacket } from './recovery/sent-packet.js';
import type { Frame } from './wire/frames.js';
import type { TransportParameters } from './wire/transport-parameters.js';
import type { PacketType } from './wire/versions.js';

const PACKET_TYPES: Record<PacketType, string> = {
  initial: 'initial',
  handshake: 'handshake',
  retry: 'retry',
  '0rtt': '0RTT',
  '1rtt': '1RTT',
};

/** The schema is still a draft, and must say so. The second one stands for `path_id` and the multipath frames. */
const EVENT_SCHEMAS = ['urn:ietf:params:qlog:events:quic-13', 'urn:mpquic:qlog:events:mpquic-1'];

const CLOSE_TRIGGERS: Partial<Record<string, string>> = {
  ERR_QUIC_IDLE_TIMEOUT: 'idle_timeout',
  ERR_QUIC_APPLICATION: 'application',
  ERR_QUIC_VERSION: 'version_mismatch',
  ERR_QUIC_STATELESS_RESET: 'stateless_reset',
};

/** Writes a connection's events as qlog in JSON text sequences (RFC 7464), each with the ID of its path. */
export class Qlog {
  private started = false;
  /** The types of the packets sent with long headers. */
  private readonly longTypes = new WeakMap<SentPacket, PacketType>();

  constructor(
    private readonly sink: { write(record: string): void; end(): void },
    private readonly side: Side,
    private readonly originalDestinationId: Buffer,
    private readonly startMs: number,
    private readonly startWallClockMs: number,
  ) {}

  parametersSet(initiator: 'local' | 'remote', parameters: TransportParameters, nowMs: number): void {
    // Reset tokens are secrets.
    const { extensions, ...open } = { ...parameters, statelessResetToken: undefined, preferredAddress: undefined };
    const unknown = [...extensions].map(([id, value]) => ({ id, value }));
    this.event('quic:parameters_set', undefined, { initiator, ...snakeCase(open), unknown_parameters: unknown }, nowMs);
  }

  packetSent(pathId: number, type: PacketType, packet: SentPacket, frames: readonly Frame[], nowMs: number): void {
    if (type !== '1rtt') this.longTypes.set(packet, type);
    this.event('quic:packet_sent', pathId, describePacket(type, packet.packetNumber, packet.bytes, frames), nowMs);
  }

  packetReceived(
    pathId: number,
    type: PacketType,
    packetNumber: number,
    bytes: number,
    frames: readonly Frame[],
    nowMs: number,
  ): void {
    this.event('quic:packet_received', pathId, describePacket(type, packetNumber, bytes, frames), nowMs);
  }

  /** An ACK frame says the same, but some dialects name its path by a number that only the wire knows. */
  packetsAcked(pathId: number, packets: readonly SentPacket[], nowMs: number): void {
    const type = this.longTypes.get(packets[0]);
    const data = {
      packet_number_space: type === 'initial' || type === 'handshake' ? type : 'application_data',
      packet_numbers: packets.map(({ packetNumber }) => packetNumber),
    };
    this.event('quic:packets_acked', pathId, data, nowMs);
  }

  packetLost(pathId: number, packet: SentPacket, nowMs: number): void {
    const header = {
      packet_type: PACKET_TYPES[this.longTypes.get(packet) ?? '1rtt'],
      packet_number: packet.packetNumber,
    };
    this.event('quic:packet_lost', pathId, { header, is_mtu_probe_packet: packet.mtuProbe }, nowMs);
  }

  metricsUpdated({ id, rtt, controller, bytesInFlight }: Recovery, nowMs: number): void {
    const data = {
      min_rtt: rtt.minMs,
      smoothed_rtt: rtt.smoothedMs,
      latest_rtt: rtt.latestMs,
      rtt_variance: rtt.variationMs,
      congestion_window: Math.round(controller.windowBytes),
      bytes_in_flight: bytesInFlight,
      pacing_rate: Math.round(8000 * controller.pacingBytesPerMs),
    };
    this.event('quic:recovery_metrics_updated', id, data, nowMs);
  }

  pathUpdated({ id, state, route }: Path, nowMs: number): void {
    const { local, remote } = route.tuple;
    this.event('mpquic:path_updated', id, { state, local: formatAddress(local), remote: formatAddress(remote) }, nowMs);
  }

  connectionClosed(error: QuicError | undefined, nowMs: number): void {
    const data = error && {
      initiator: error.remote ? 'remote' : 'local',
      ...describeError(error.code === 'ERR_QUIC_APPLICATION', error.errorCode),
      reason: error.message,
      trigger: CLOSE_TRIGGERS[error.code] ?? 'error',
    };
    this.event('quic:connection_closed', undefined, data ?? { trigger: 'application' }, nowMs);
  }

  end(): void {
    this.sink.end();
  }

  private event(name: string, pathId: number | undefined, data: object, nowMs: number): void {
    if (!this.started) this.writeHeader();
    const time = Math.round(1000 * Math.max(0, nowMs - this.startMs)) / 1000;
    this.record({ time, name, path_id: pathId, data });
  }

  private writeHeader(): void {
    this.started = true;
    this.record({
      file_schema: 'urn:ietf:params:qlog:file:sequential',
      serialization_format: 'application/qlog+json-seq',
      trace: {
        common_fields: {
          group_id: this.originalDestinationId,
          time_format: 'relative_to_epoch',
          reference_time: { clock_type: 'system', epoch: new Date(this.startWallClockMs).toISOString() },
        },
        vantage_point: { name: 'mpquic', type: this.side },
        event_schemas: EVENT_SCHEMAS,
      },
    });
  }

  private record(record: object): void {
    this.sink.write(`\u001e${JSON.stringify(record, toJson)}\n`);
  }
}

function toJson(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const original = this[key];
  if (Buffer.isBuffer(original)) return original.toString('hex');
  return typeof value === 'bigint' ? value.toString() : value;
}

function snakeCase(fields: object): object {
  const rename = (name: string): string =>
    name.replace(/Ms$/, '').replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
  return Object.fromEntries(Object.entries(fields).map(([name, value]) => [rename(name), value]));
}

/** qlog names the errors of RFC 9000, and calls any other unknown. */
function errorName(application: boolean, code: WireCode): string {
  if (application) return 'unknown';
  if (code >= CRYPTO_ERROR_BASE && code < 2 * CRYPTO_ERROR_BASE) return `crypto_error_0x${code.toString(16)}`;
  const name = Object.entries(TransportErrorCode).find(([, each]) => each === code)?.[0];
  return name && code <= TransportErrorCode.NO_VIABLE_PATH ? name.toLowerCase() : 'unknown';
}

function describeError(application: boolean, code: WireCode | undefined): object {
  if (code === undefined) return {};
  return { [application ? 'application_error' : 'connection_error']: errorName(application, code), error_code: code };
}

function describePacket(type: PacketType, packetNumber: number, length: number, frames: readonly Frame[]): object {
  return {
    header: { packet_type: PACKET_TYPES[type], packet_number: packetNumber },
    raw: { length },
    frames: frames.map(describeFrame),
  };
}

/** Payloads and tokens are left out. */
function describeFrame(frame: Frame): object {
  const { type, ...fields } = frame;
  const named = (rest: object): object => ({ frame_type: type, ...snakeCase(rest) });
  switch (frame.type) {
    case 'stream':
      return named({
        streamId: frame.streamId,
        offset: frame.offset,
        fin: frame.fin,
        raw: { length: frame.end - frame.start },
      });
    case 'crypto':
      return named({ offset: frame.offset, raw: { length: frame.data.length } });
    case 'datagram':
      return named({ raw: { length: frame.data.length } });
    case 'padding':
      return named({ raw: { length: frame.length } });
    case 'new_token':
      return named({ token: { raw: { length: frame.token.length } } });
    case 'reset_stream':
    case 'reset_stream_at':
    case 'stop_sending':
      return named({ ...fields, error: 'unknown' });
    case 'max_data':
      return named({ maximum: frame.limit });
    case 'max_stream_data':
      return named({ streamId: frame.streamId, maximum: frame.limit });
    case 'max_streams':
    case 'streams_blocked':
      return named({
        streamType: frame.unidirectional ? 'unidirectional' : 'bidirectional',
        [frame.type === 'max_streams' ? 'maximum' : 'limit']: frame.limit,
      });
    case 'new_connection_id': {
      const { pathId, sequence, retirePriorTo, connectionId } = frame;
      return named({ pathId, sequenceNumber: sequence, retirePriorTo, connectionId });
    }
    case 'retire_connection_id':
      return named({ pathId: frame.pathId, sequenceNumber: frame.sequence });
    case 'connection_close': {
      const { application, errorCode, reason } = frame;
      const errorSpace = application ? 'application' : 'transport';
      return named({ errorSpace, error: errorName(application, errorCode), errorCode, reason });
    }
    case 'ack': {
      const ackedRanges = frame.ranges.flatMap((largest, at) => (at % 2 ? [] : [[frame.ranges[at + 1], largest]]));
      return named({ pathId: frame.pathId, ackedRanges, ...frame.ecn });
    }
    default:
      return named(fields);
  }
}

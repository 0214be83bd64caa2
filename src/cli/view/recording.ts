import { RangeSet } from '../../core/range-set.js';
import type { StreamData } from './delivery.js';
import { Received, Sent, type Direction } from './directions.js';
import { listOf, numberOf, objectOf, readRecords, textOf, type Json } from './records.js';
import { Lazy, Samples } from './samples.js';

export interface StateSpan {
  readonly state: string;
  readonly fromMs: number;
  readonly untilMs: number;
}

/** Of more paths than this, the busiest are shown. */
const MAX_PATHS_SHOWN = 16;
/** The quieter direction is shown too if it has this share of the other's bytes. */
const MINOR_DIRECTION_SHARE = 0.2;
const H3_NO_ERROR = 0x100;

export class PathHistory {
  addresses = '';
  readonly rttMs = new Samples();
  readonly windowBytes = new Samples();
  readonly bytesInFlight = new Samples();
  private state = '';
  private readonly backupSaidBy = new Set<Direction>();
  private readonly changes: { state: string; fromMs: number }[] = [];

  constructor(readonly id: number) {
    // The handshake's path is there before anything is said of it.
    if (id === 0) this.setState('active', 0);
  }

  setState(state: string, timeMs: number): void {
    this.state = state;
    const shown = state === 'active' && this.backupSaidBy.size > 0 ? 'backup' : state;
    if (shown !== this.changes.at(-1)?.state) this.changes.push({ state: shown, fromMs: timeMs });
  }

  setBackup(isBackup: boolean, saidBy: Direction, timeMs: number): void {
    if (isBackup) this.backupSaidBy.add(saidBy);
    else this.backupSaidBy.delete(saidBy);
    if (this.state) this.setState(this.state, timeMs);
  }

  states(endMs: number): StateSpan[] {
    return this.changes.map((change, index) => ({ ...change, untilMs: this.changes.at(index + 1)?.fromMs ?? endMs }));
  }
}

/** One connection as its qlog tells it. The names of the older drafts, which other stacks write, are read too. */
export class Recording {
  side = '';
  closing = '';
  endMs = 0;
  events = 0;
  damaged = 0;
  isCutOff = false;
  readonly sent = new Sent();
  readonly received = new Received();
  readonly histories = new Lazy<number, PathHistory>((id) => new PathHistory(id));
  private startMs: number | undefined;
  /** Where a log does, its ACK frames are not needed. */
  private listsAckedPackets = false;

  /** Those that carry the data, the busier one first. */
  get directions(): Direction[] {
    const [major, minor] = [this.sent, this.received].sort((a, b) => b.bytes - a.bytes);
    return minor.bytes > MINOR_DIRECTION_SHARE * major.bytes && minor.delivery.bytes > 0 ? [major, minor] : [major];
  }

  get paths(): PathHistory[] {
    const bytes = ({ id }: PathHistory): number =>
      this.sent.paths.of(id).packets.sum + this.received.paths.of(id).packets.sum;
    const busiest = [...this.histories.values()].sort((a, b) => bytes(b) - bytes(a)).slice(0, MAX_PATHS_SHOWN);
    return busiest.sort((a, b) => a.id - b.id);
  }

  add(record: Json | undefined): void {
    this.isCutOff = !record;
    if (!record) {
      this.damaged++;
      return;
    }
    this.side ||= textOf(objectOf(objectOf(record.trace).vantage_point).type);
    const time = numberOf(record.time);
    if (time === undefined || typeof record.name !== 'string') return;
    this.events++;
    this.startMs ??= time;
    const timeMs = (this.endMs = Math.max(this.endMs, time - this.startMs));
    this.onEvent(
      record.name.slice(record.name.indexOf(':') + 1),
      numberOf(record.path_id) ?? 0,
      objectOf(record.data),
      timeMs,
    );
  }

  private onEvent(name: string, path: number, data: Json, timeMs: number): void {
    switch (name) {
      case 'packet_sent':
      case 'packet_received':
        this.onPacket(name === 'packet_sent' ? this.sent : this.received, path, data, timeMs);
        return;
      case 'packets_acked':
        this.listsAckedPackets = true;
        if ((data.packet_number_space ?? 'application_data') !== 'application_data') return;
        for (const number of listOf(data.packet_numbers)) this.sent.onAcked(path, numberOf(number), timeMs);
        return;
      case 'packet_lost':
        if (data.is_mtu_probe_packet !== true) this.sent.onLost(path, packetNumberOf(data), timeMs);
        return;
      case 'recovery_metrics_updated':
      case 'metrics_updated': {
        const history = this.histories.of(path);
        // Zero stands for no sample yet.
        history.rttMs.add(timeMs, numberOf(data.latest_rtt ?? data.smoothed_rtt) || undefined);
        history.windowBytes.add(timeMs, numberOf(data.congestion_window));
        history.bytesInFlight.add(timeMs, numberOf(data.bytes_in_flight));
        return;
      }
      case 'path_updated':
        this.histories.of(path).addresses = `${textOf(data.local)} to ${textOf(data.remote)}`;
        this.histories.of(path).setState(textOf(data.state), timeMs);
        return;
      case 'connection_closed':
        this.closing = data.error_code === H3_NO_ERROR && 'application_error' in data ? '' : textOf(data.reason);
    }
  }

  private onPacket(direction: Sent | Received, path: number, packet: Json, timeMs: number): void {
    const data: StreamData[] = [];
    this.histories.of(path);
    for (const frame of listOf(packet.frames).map(objectOf)) {
      const streamId = numberOf(frame.stream_id) ?? 0;
      const framePath = numberOf(frame.path_id) ?? path;
      switch (frame.frame_type) {
        case 'stream': {
          const start = numberOf(frame.offset) ?? 0;
          const length = numberOf(frame.length ?? objectOf(frame.raw).length) ?? 0;
          data.push({ streamId, start, end: start + length, fin: frame.fin === true });
          break;
        }
        case 'ack':
          if (direction === this.received && !this.listsAckedPackets && packetNumberOf(packet) !== undefined)
            this.sent.onAckFrame(framePath, ackedNumbers(frame), timeMs);
          break;
        case 'reset_stream':
        case 'reset_stream_at':
          direction.delivery.onReset(streamId);
          break;
        case 'data_blocked':
        case 'stream_data_blocked':
          direction.blocked++;
          break;
        case 'path_status':
          this.histories.of(framePath).setBackup(frame.status === 'backup', direction, timeMs);
      }
    }
    direction.onPacket({
      timeMs,
      path,
      number: packetNumberOf(packet),
      bytes: numberOf(objectOf(packet.raw).length) ?? 0,
      data,
    });
  }
}

function packetNumberOf(packet: Json): number | undefined {
  const header = objectOf(packet.header);
  return header.packet_type === '1RTT' || header.packet_type === '0RTT' ? numberOf(header.packet_number) : undefined;
}

function ackedNumbers(frame: Json): RangeSet {
  const numbers = new RangeSet();
  for (const [first, last = first] of listOf(frame.acked_ranges).map(listOf))
    numbers.add(numberOf(first) ?? 0, (numberOf(last) ?? -1) + 1);
  return numbers;
}

export async function readRecording(file: string): Promise<Recording> {
  const recording = new Recording();
  await readRecords(file, (record) => recording.add(record));
  if (recording.events === 0)
    throw new Error(`${file} holds no qlog events; expected a .sqlog file, as --qlog writes it`);
  recording.received.countLosses();
  return recording;
}

import { DecodeError, type Reader } from '../../core/wire/reader.js';
import { Writer } from '../../core/wire/writer.js';
import type { Fields } from '../fields.js';
import { MAX_REMEMBERED_STREAMS, MAX_UNACKNOWLEDGED_SECTIONS, QPACK_TABLE_BYTES } from '../limits.js';
import { DynamicTable, ENTRY_OVERHEAD_BYTES, entryBytes, type Entry } from './dynamic-table.js';
import {
  InstructionReader,
  MAX_INTEGER_BYTES,
  peek,
  readInteger,
  writeInteger,
  writeString,
  type InstructionSink,
} from './primitives.js';
import { STATIC_NAMES } from './static-table.js';

/** Secrets stay out of every table, an intermediary's too, so that sizes do not give them away (section 7.1.3). */
const SENSITIVE_NAMES = new Set(['authorization', 'proxy-authorization', 'cookie', 'set-cookie']);

/** Values that seldom come twice would only push useful entries out. */
const VOLATILE_NAMES = new Set([
  ':path',
  'age',
  'content-length',
  'content-range',
  'etag',
  'if-modified-since',
  'if-none-match',
  'if-range',
  'last-modified',
  'location',
  'range',
]);

const MAX_PREFIX_BYTES = 2 * MAX_INTEGER_BYTES;
/** Holds the field lines of a section until its prefix, which depends on them, is known. */
const scratch = Buffer.allocUnsafeSlow(16 * 1024);

interface EncoderEntry extends Entry {
  readonly index: number;
  /** The bytes of all entries inserted before this one. */
  readonly offsetBytes: number;
  /** How many unacknowledged sections have this as their oldest reference. Eviction is in order, so that is enough. */
  pins: number;
}

/**
 * The sending half of QPACK (RFC 9204, section 2.1). It refers only to entries that the peer has acknowledged: with
 * several paths the encoder stream may travel on a slower one than the request, which must not have to wait for it.
 */
export class QpackEncoder {
  private readonly table = new DynamicTable<EncoderEntry>((entry) => this.forget(entry));
  private readonly entriesByName = new Map<string, Map<string, EncoderEntry>>();
  /** By stream, the entry that each unacknowledged section pins. */
  private readonly unacknowledged = new Map<number, EncoderEntry[]>();
  /** A Stream Cancellation can overtake STOP_SENDING. A section sent between the two would pin its entries for good. */
  private readonly cancelledStreamIds = new Set<number>();
  private readonly decoderStream = new InstructionReader('QPACK_DECODER_STREAM_ERROR', (reader) =>
    this.execute(reader),
  );
  private unacknowledgedCount = 0;
  private knownReceivedCount = 0;
  private insertedBytes = 0;
  private maxEntries = 0;

  constructor(private readonly instructions: InstructionSink) {}

  /** Starts to use the dynamic table, given the peer's SETTINGS_QPACK_MAX_TABLE_CAPACITY. */
  setMaxCapacity(maxCapacityBytes: number): void {
    this.maxEntries = Math.floor(maxCapacityBytes / ENTRY_OVERHEAD_BYTES);
    if (this.maxEntries === 0) return;
    this.table.setCapacity(Math.min(maxCapacityBytes, QPACK_TABLE_BYTES));
    writeInteger(this.instructions.reserve(MAX_INTEGER_BYTES), 0x20, 5, this.table.capacityBytes);
  }

  onDecoderStreamData(chunk: Buffer): void {
    this.decoderStream.push(chunk);
  }

  encode(streamId: number, fields: Fields): Buffer {
    let maxBytes = 0;
    for (const text of fields) maxBytes += text.length + MAX_INTEGER_BYTES;
    const lines = new Writer(maxBytes > scratch.length ? Buffer.allocUnsafe(maxBytes) : scratch);
    const mayRefer = this.unacknowledgedCount < MAX_UNACKNOWLEDGED_SECTIONS && !this.cancelledStreamIds.has(streamId);
    const base = this.knownReceivedCount;
    let requiredInsertCount = 0;
    let oldest: EncoderEntry | undefined;

    for (let at = 0; at < fields.length; at += 2) {
      const name = fields[at];
      const value = fields[at + 1];
      const staticName = STATIC_NAMES.get(name);
      const staticIndex = staticName?.values.get(value);
      if (staticIndex !== undefined) {
        writeInteger(lines, 0xc0, 6, staticIndex);
        continue;
      }
      const isSensitive = SENSITIVE_NAMES.has(name);
      const entry = mayRefer && !isSensitive ? this.findOrInsert(name, value) : undefined;
      if (entry && entry.index < base) {
        writeInteger(lines, 0x80, 6, base - 1 - entry.index);
        requiredInsertCount = Math.max(requiredInsertCount, entry.index + 1);
        // Pinned at once, or a later line of this section could evict it.
        if (!oldest || entry.index < oldest.index) {
          if (oldest) oldest.pins--;
          oldest = entry;
          oldest.pins++;
        }
        continue;
      }
      if (staticName) writeInteger(lines, isSensitive ? 0x70 : 0x50, 4, staticName.index);
      else writeString(lines, isSensitive ? 0x30 : 0x20, 4, name);
      writeString(lines, 0x00, 8, value);
    }

    const section = new Writer(Buffer.allocUnsafe(MAX_PREFIX_BYTES + lines.offset));
    writeInteger(section, 0x00, 8, oldest ? (requiredInsertCount % (2 * this.maxEntries)) + 1 : 0);
    writeInteger(section, 0x00, 7, oldest ? base - requiredInsertCount : 0);
    if (oldest) this.track(streamId, oldest);
    return section.bytes(lines.written()).written();
  }

  private findOrInsert(name: string, value: string): EncoderEntry | undefined {
    const { capacityBytes } = this.table;
    const entry = this.entriesByName.get(name)?.get(value);
    // An entry in the last quarter of its life is left to drain, so that it can be evicted (section 2.1.1.1).
    if (entry && this.insertedBytes - entry.offsetBytes <= 0.75 * capacityBytes) return entry;
    const bytes = entryBytes(name, value);
    if (bytes > capacityBytes / 4 || VOLATILE_NAMES.has(name) || !this.hasRoomFor(bytes)) return undefined;

    const writer = this.instructions.reserve(bytes);
    if (entry) {
      writeInteger(writer, 0x00, 5, this.table.insertCount - 1 - entry.index);
    } else {
      const staticName = STATIC_NAMES.get(name);
      if (staticName) writeInteger(writer, 0xc0, 6, staticName.index);
      else writeString(writer, 0x40, 6, name);
      writeString(writer, 0x00, 8, value);
    }
    const inserted = { name, value, index: this.table.insertCount, offsetBytes: this.insertedBytes, pins: 0 };
    this.table.insert(inserted);
    this.insertedBytes += bytes;
    this.entriesByName.set(
      name,
      (this.entriesByName.get(name) ?? new Map<string, EncoderEntry>()).set(value, inserted),
    );
    return inserted;
  }

  /** Whether all that an insertion would evict is evictable (section 2.1.1). */
  private hasRoomFor(bytes: number): boolean {
    let freeBytes = this.table.capacityBytes - this.table.sizeBytes;
    for (let index = this.table.oldestIndex; freeBytes < bytes; index++) {
      const entry = this.table.get(index);
      if (!entry || entry.pins > 0 || index >= this.knownReceivedCount) return false;
      freeBytes += entryBytes(entry.name, entry.value);
    }
    return true;
  }

  private forget(entry: EncoderEntry): void {
    const values = this.entriesByName.get(entry.name);
    if (values?.get(entry.value) === entry) values.delete(entry.value);
    if (values?.size === 0) this.entriesByName.delete(entry.name);
  }

  private track(streamId: number, pinned: EncoderEntry): void {
    const sections = this.unacknowledged.get(streamId);
    if (sections) sections.push(pinned);
    else this.unacknowledged.set(streamId, [pinned]);
    this.unacknowledgedCount++;
  }

  private release(pinned: EncoderEntry): void {
    pinned.pins--;
    this.unacknowledgedCount--;
  }

  /** Section 4.4. */
  private execute(reader: Reader): void {
    const first = peek(reader);
    if (first & 0x80) this.onSectionAcknowledgment(readInteger(reader, 7));
    else if (first & 0x40) this.onStreamCancellation(readInteger(reader, 6));
    else this.onInsertCountIncrement(readInteger(reader, 6));
  }

  private onSectionAcknowledgment(streamId: number): void {
    const sections = this.unacknowledged.get(streamId);
    const pinned = sections?.shift();
    if (!pinned) throw new DecodeError('a section that was not sent is acknowledged');
    if (sections?.length === 0) this.unacknowledged.delete(streamId);
    this.release(pinned);
  }

  private onStreamCancellation(streamId: number): void {
    for (const pinned of this.unacknowledged.get(streamId) ?? []) this.release(pinned);
    this.unacknowledged.delete(streamId);
    if (this.cancelledStreamIds.add(streamId).size <= MAX_REMEMBERED_STREAMS) return;
    const [oldestId] = this.cancelledStreamIds;
    this.cancelledStreamIds.delete(oldestId);
  }

  private onInsertCountIncrement(increment: number): void {
    if (increment === 0 || this.knownReceivedCount + increment > this.table.insertCount) {
      throw new DecodeError('an Insert Count Increment is out of range');
    }
    this.knownReceivedCount += increment;
  }
}

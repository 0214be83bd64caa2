import { DecodeError, Reader } from '../../core/wire/reader.js';
import { ConnectionError, StreamError } from '../errors.js';
import type { Fields } from '../fields.js';
import { MAX_BLOCKED_STREAMS, MAX_FIELD_SECTION_BYTES, QPACK_TABLE_BYTES } from '../limits.js';
import { DynamicTable, ENTRY_OVERHEAD_BYTES, entryBytes, type Entry } from './dynamic-table.js';
import {
  InstructionReader,
  MAX_INTEGER_BYTES,
  peek,
  readInteger,
  readString,
  writeInteger,
  type InstructionSink,
} from './primitives.js';
import { STATIC_TABLE } from './static-table.js';

const MAX_ENTRIES = Math.floor(QPACK_TABLE_BYTES / ENTRY_OVERHEAD_BYTES);
/** No Huffman code is over four bytes, so a longer string cannot fit the table and need not be waited for. */
const MAX_INSERTED_STRING_BYTES = 4 * QPACK_TABLE_BYTES;

const STATIC_ENTRIES: Entry[] = STATIC_TABLE.map(([name, value]) => ({ name, value }));

export function sectionTooLarge(): StreamError {
  return new StreamError('H3_EXCESSIVE_LOAD', `a field section is over ${MAX_FIELD_SECTION_BYTES} bytes`);
}

/** The receiving half of QPACK (RFC 9204, section 2.2). */
export class QpackDecoder {
  private readonly table = new DynamicTable<Entry>();
  private readonly blocked = new Map<number, { requiredInsertCount: number; retry: () => void }>();
  private readonly encoderStream = new InstructionReader('QPACK_ENCODER_STREAM_ERROR', (reader) =>
    this.execute(reader),
  );
  private reportedInsertCount = 0;

  constructor(private readonly instructions: InstructionSink) {}

  onEncoderStreamData(chunk: Buffer): void {
    this.encoderStream.push(chunk);
    for (const [streamId, { requiredInsertCount, retry }] of this.blocked) {
      if (requiredInsertCount > this.table.insertCount) continue;
      this.blocked.delete(streamId);
      retry();
    }
    const increment = this.table.insertCount - this.reportedInsertCount;
    if (increment > 0) this.instruct(0x00, 6, increment);
    this.reportedInsertCount = this.table.insertCount;
  }

  /** Decodes a field section, or returns nothing if it is blocked and tells `waiter` when to try again. */
  decode(streamId: number, section: Buffer, waiter: { onUnblocked(): void }): Fields | undefined {
    try {
      const reader = new Reader(section);
      const requiredInsertCount = this.readRequiredInsertCount(reader);
      if (requiredInsertCount > this.table.insertCount) {
        if (this.blocked.size >= MAX_BLOCKED_STREAMS) throw new DecodeError('too many streams are blocked');
        this.blocked.set(streamId, { requiredInsertCount, retry: () => waiter.onUnblocked() });
        return undefined;
      }
      const fields = this.readFieldLines(reader, requiredInsertCount);
      if (requiredInsertCount > 0) this.instruct(0x80, 7, streamId);
      this.reportedInsertCount = Math.max(this.reportedInsertCount, requiredInsertCount);
      return fields;
    } catch (error) {
      throw error instanceof DecodeError ? new ConnectionError('QPACK_DECOMPRESSION_FAILED', error.message) : error;
    }
  }

  /** Says that the rest of a stream will not be read (section 2.2.2.2). */
  cancelStream(streamId: number): void {
    this.blocked.delete(streamId);
    this.instruct(0x40, 6, streamId);
  }

  private instruct(pattern: number, prefixBits: number, value: number): void {
    writeInteger(this.instructions.reserve(MAX_INTEGER_BYTES), pattern, prefixBits, value);
  }

  /** Section 4.3. */
  private execute(reader: Reader): void {
    const first = peek(reader);
    const newestIndex = this.table.insertCount - 1;
    if (first & 0x80) {
      const index = readInteger(reader, 6);
      const { name } = first & 0x40 ? staticEntry(index) : this.entry(newestIndex - index);
      this.insert({ name, value: readString(reader, 8, MAX_INSERTED_STRING_BYTES) });
    } else if (first & 0x40) {
      const name = readString(reader, 6, MAX_INSERTED_STRING_BYTES);
      this.insert({ name, value: readString(reader, 8, MAX_INSERTED_STRING_BYTES) });
    } else if (first & 0x20) {
      const capacityBytes = readInteger(reader, 5);
      if (capacityBytes > QPACK_TABLE_BYTES) throw new DecodeError('the table capacity is over the limit');
      this.table.setCapacity(capacityBytes);
    } else {
      this.insert(this.entry(newestIndex - readInteger(reader, 5)));
    }
  }

  private insert(entry: Entry): void {
    if (entryBytes(entry.name, entry.value) > this.table.capacityBytes) {
      throw new DecodeError('an entry is larger than the table');
    }
    this.table.insert(entry);
  }

  private entry(index: number, indexLimit = Infinity): Entry {
    const entry = index < indexLimit ? this.table.get(index) : undefined;
    if (!entry) throw new DecodeError('a reference is outside the dynamic table');
    return entry;
  }

  /** Section 4.5.1.1. */
  private readRequiredInsertCount(reader: Reader): number {
    const encoded = readInteger(reader, 8);
    if (encoded === 0) return 0;
    const fullRange = 2 * MAX_ENTRIES;
    const maxValue = this.table.insertCount + MAX_ENTRIES;
    let count = Math.floor(maxValue / fullRange) * fullRange + encoded - 1;
    if (count > maxValue) count -= fullRange;
    if (encoded > fullRange || count <= 0) throw new DecodeError('the Required Insert Count is impossible');
    return count;
  }

  /** Sections 4.5.1.2 to 4.5.6. */
  private readFieldLines(reader: Reader, requiredInsertCount: number): Fields {
    const isBelow = peek(reader) & 0x80;
    const deltaBase = readInteger(reader, 7);
    const base = isBelow ? requiredInsertCount - deltaBase - 1 : requiredInsertCount + deltaBase;
    if (base < 0) throw new DecodeError('the Base is negative');

    const fields: Fields = [];
    let sizeBytes = 0;
    while (reader.remaining > 0) {
      const first = peek(reader);
      let name: string;
      let value: string | undefined;
      if (first & 0x80) {
        const index = readInteger(reader, 6);
        ({ name, value } = first & 0x40 ? staticEntry(index) : this.entry(base - 1 - index, requiredInsertCount));
      } else if (first & 0x40) {
        const index = readInteger(reader, 4);
        ({ name } = first & 0x10 ? staticEntry(index) : this.entry(base - 1 - index, requiredInsertCount));
      } else if (first & 0x20) {
        name = readString(reader, 4);
      } else if (first & 0x10) {
        ({ name, value } = this.entry(base + readInteger(reader, 4), requiredInsertCount));
      } else {
        ({ name } = this.entry(base + readInteger(reader, 3), requiredInsertCount));
      }
      value ??= readString(reader, 8);
      sizeBytes += entryBytes(name, value);
      if (sizeBytes > MAX_FIELD_SECTION_BYTES) throw sectionTooLarge();
      fields.push(name, value);
    }
    return fields;
  }
}

function staticEntry(index: number): Entry {
  if (index >= STATIC_ENTRIES.length) throw new DecodeError('a reference is outside the static table');
  return STATIC_ENTRIES[index];
}

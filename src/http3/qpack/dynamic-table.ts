/** RFC 9204, section 3.2.1. A field section's size is counted the same way (RFC 9114, section 4.2.2). */
export const ENTRY_OVERHEAD_BYTES = 32;

export function entryBytes(name: string, value: string): number {
  return name.length + value.length + ENTRY_OVERHEAD_BYTES;
}

export interface Entry {
  readonly name: string;
  readonly value: string;
}

/** A first-in, first-out list of field lines, addressed by absolute index (RFC 9204, section 3.2). */
export class DynamicTable<T extends Entry> {
  capacityBytes = 0;
  sizeBytes = 0;
  insertCount = 0;
  private readonly entries: T[] = [];

  constructor(private readonly onEvict?: (entry: T) => void) {}

  get oldestIndex(): number {
    return this.insertCount - this.entries.length;
  }

  get(index: number): T | undefined {
    return index < this.oldestIndex ? undefined : this.entries[index - this.oldestIndex];
  }

  setCapacity(capacityBytes: number): void {
    this.capacityBytes = capacityBytes;
    this.evictDownTo(capacityBytes);
  }

  /** The entry must be no larger than the capacity. */
  insert(entry: T): void {
    const bytes = entryBytes(entry.name, entry.value);
    this.evictDownTo(this.capacityBytes - bytes);
    this.entries.push(entry);
    this.sizeBytes += bytes;
    this.insertCount++;
  }

  private evictDownTo(sizeBytes: number): void {
    while (this.sizeBytes > sizeBytes) {
      const oldest = this.entries[0];
      this.entries.shift();
      this.sizeBytes -= entryBytes(oldest.name, oldest.value);
      this.onEvict?.(oldest);
    }
  }
}

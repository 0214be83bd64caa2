const MIN_DELETIONS_PER_RENEWAL = 256;

/**
 * A map by stream ID that lives long while its entries do not. V8 chains each outgrown table of a Map to the next, so
 * once one is in the old generation, every later stream survives the young one. A fresh Map breaks the chain.
 */
export class StreamMap<T> {
  private map = new Map<number, T>();
  private deletions = 0;

  get size(): number {
    return this.map.size;
  }

  get(id: number): T | undefined {
    return this.map.get(id);
  }

  set(id: number, value: T): void {
    this.map.set(id, value);
  }

  delete(id: number): void {
    this.map.delete(id);
    if (++this.deletions < Math.max(MIN_DELETIONS_PER_RENEWAL, this.map.size)) return;
    this.map = new Map(this.map);
    this.deletions = 0;
  }

  values(): IterableIterator<T> {
    return this.map.values();
  }
}

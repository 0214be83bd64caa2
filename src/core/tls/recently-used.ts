/** Remembers the values of the keys that were asked for last. */
export class RecentlyUsed<T> {
  private readonly values = new Map<string, T>();

  constructor(private readonly capacity: number) {}

  /** Nothing is kept if `make` throws. */
  get(key: string, make: () => T): T {
    const { values } = this;
    const value = values.get(key) ?? make();
    values.delete(key);
    values.set(key, value);
    if (values.size > this.capacity) values.delete(values.keys().next().value as string);
    return value;
  }
}

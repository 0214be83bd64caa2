/** A set of integers, kept as sorted half-open ranges that neither touch nor overlap. */
export class RangeSet {
  /** Start and end of each range in turn. */
  private bounds: number[] = [];

  get count(): number {
    return this.bounds.length >> 1;
  }

  start(index: number): number {
    return this.bounds[2 * index];
  }

  end(index: number): number {
    return this.bounds[2 * index + 1];
  }

  /** The index of the first range that ends after `value`, or `count` if none does. */
  indexAfter(value: number): number {
    let low = 0;
    let high = this.count;
    if (high === 0 || this.end(high - 1) <= value) return high;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.end(middle) > value) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  covers(start: number, end: number): boolean {
    const index = this.indexAfter(start);
    return index < this.count && this.start(index) <= start && end <= this.end(index);
  }

  add(start: number, end: number): void {
    if (start >= end) return;
    const first = this.indexAfter(start - 1);
    let last = first;
    while (last < this.count && this.start(last) <= end) last++;
    if (last === first) {
      // Most sets never have a second range, and an array that grows takes room for eight.
      if (this.bounds.length === 0) this.bounds = [start, end];
      else this.bounds.splice(2 * first, 0, start, end);
      return;
    }
    this.bounds[2 * first] = Math.min(start, this.start(first));
    this.bounds[2 * first + 1] = Math.max(end, this.end(last - 1));
    if (last > first + 1) this.bounds.splice(2 * first + 2, 2 * (last - first - 1));
  }

  remove(start: number, end: number): void {
    if (start >= end) return;
    const first = this.indexAfter(start);
    let last = first;
    while (last < this.count && this.start(last) < end) last++;
    if (last === first) return;
    const kept: number[] = [];
    if (this.start(first) < start) kept.push(this.start(first), start);
    if (this.end(last - 1) > end) kept.push(end, this.end(last - 1));
    this.bounds.splice(2 * first, 2 * (last - first), ...kept);
  }

  /** Calls `visit` with each part of the range that is not in the set, in order. */
  forEachGap(start: number, end: number, visit: (start: number, end: number) => void): void {
    let at = start;
    for (let index = this.indexAfter(start); index < this.count && this.start(index) < end; index++) {
      if (this.start(index) > at) visit(at, this.start(index));
      at = this.end(index);
    }
    if (at < end) visit(at, end);
  }

  clear(): void {
    this.bounds.length = 0;
  }
}

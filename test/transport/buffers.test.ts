import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { RangeSet } from '../../src/core/range-set.js';
import { ReceiveBuffer } from '../../src/core/streams/receive-buffer.js';
import { ReceiveWindow } from '../../src/core/streams/receive-window.js';
import { SendBuffer } from '../../src/core/streams/send-buffer.js';

const SIZE = 60;
const DATA = Buffer.from(Array.from({ length: SIZE }, (_, at) => at));
const range = fc.tuple(fc.nat(SIZE), fc.nat(12)).map(([start, length]) => [start, Math.min(start + length, SIZE)]);
const steps = fc.array(fc.tuple(fc.boolean(), range), { maxLength: 30, size: 'max' });

/** The stretches of a model that have this value. */
function runs(model: boolean[], value: boolean): number[][] {
  const marks = model.map((each) => (each === value ? 'x' : ' ')).join('');
  return [...marks.matchAll(/x+/g)].map(({ index, 0: run }) => [index, index + run.length]);
}

const check = (test: (steps: [boolean, number[]][]) => void) => fc.assert(fc.property(steps, test), { seed: 1 });

it('RangeSet agrees with an array of flags', () =>
  check((steps) => {
    const set = new RangeSet();
    const model = Array<boolean>(SIZE).fill(false);
    for (const [add, [start, end]] of steps) {
      if (start < end) expect(set.covers(start, end)).toBe(model.slice(start, end).every(Boolean));
      set[add ? 'add' : 'remove'](start, end);
      model.fill(add, start, end);
    }
    const gaps: number[][] = [];
    set.forEachGap(0, SIZE, (start, end) => gaps.push([start, end]));
    expect(Array.from({ length: set.count }, (_, at) => [set.start(at), set.end(at)])).toEqual(runs(model, true));
    expect(gaps).toEqual(runs(model, false));
  }));

it('ReceiveBuffer yields each byte once and in order, from memory that is reused after every batch', () =>
  check((steps) => {
    const buffer = new ReceiveBuffer();
    const model = Array<boolean>(SIZE).fill(false);
    const read: Buffer[] = [];
    let slab = Buffer.from(DATA);
    for (const [endsBatch, [start, end]] of [...steps, [true, [0, SIZE]] as const]) {
      buffer.insert(start, slab, start, end);
      model.fill(true, start, end);
      expect(buffer.gaps).toBe(runs(model, true).filter(([from]) => from > 0).length);
      if (!endsBatch) continue;
      buffer.settle();
      slab.fill(255);
      slab = Buffer.from(DATA);
      for (let chunk; (chunk = buffer.read());) read.push(chunk);
    }
    expect(Buffer.concat(read)).toEqual(DATA);
  }));

it('SendBuffer sends again exactly what is lost and not acknowledged, and then holds nothing', () =>
  check((steps) => {
    const buffer = new SendBuffer();
    for (let at = 0; at < SIZE; at += 7) buffer.append(DATA.subarray(at, at + 7));
    buffer.onSent(0, SIZE);
    const [acked, lost] = [0, 1].map(() => Array<boolean>(SIZE).fill(false));
    for (const [isAck, [start, end]] of steps) {
      buffer[isAck ? 'onAcked' : 'onLost'](start, end);
      (isAck ? acked : lost).fill(true, start, end);
    }
    for (const [start, end] of runs(
      lost.map((each, at) => each && !acked[at]),
      true,
    )) {
      expect([buffer.nextOffset, buffer.nextEnd]).toEqual([start, end]);
      const copy = Buffer.alloc(end - start);
      buffer.copyTo(copy, 0, start, end);
      expect(copy).toEqual(DATA.subarray(start, end));
      buffer.onSent(start, end);
    }
    expect(buffer.hasLost).toBe(false);
    buffer.onAcked(0, SIZE);
    expect(buffer.heldBytes).toBe(0);
  }));

describe('ReceiveWindow', () => {
  it.each([
    ['doubles while a quarter is read within a round trip', 10, 3000],
    ['keeps its size for a slow reader', 1000, 1000],
  ])('%s', (_, intervalMs, sizeBytes) => {
    const window = new ReceiveWindow(1000, 3000);
    for (let step = 0; step < 10; step++) {
      window.consumedBytes = window.limit;
      window.raise(100, step * intervalMs);
    }
    expect(window.sizeBytes).toBe(sizeBytes);
  });

  it('grows by whole bytes', () => {
    const window = new ReceiveWindow(1000, 3000);
    window.growTo(1.5 * 1001);
    expect(window.sizeBytes).toBe(1501);
  });
});

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { appendHeaders, toHeaders } from '../../src/http3/fields.js';
import { FrameParser } from '../../src/http3/frame-parser.js';
import { encodeFrame } from '../../src/http3/frames.js';
import { parsePriority } from '../../src/http3/priority.js';

test('frames come out the same wherever their bytes are cut', () => {
  const frame = fc.tuple(fc.constantFrom(0, 1, 0x21, 0xf0700, 2 ** 40), fc.uint8Array({ maxLength: 200, size: 'max' }));
  fc.assert(
    fc.property(fc.array(frame), fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 }), (frames, cuts) => {
      const seen: [number, number[]][] = [];
      const collect = (bytes: Buffer) => void seen.at(-1)?.[1].push(...bytes);
      const parser = new FrameParser({
        onFrameStart: (type) => (seen.push([type, []]), type === 0 ? 'pieces' : 'whole'),
        onFrame: (_, payload) => collect(payload),
        onPiece: collect,
      });
      const bytes = Buffer.concat(frames.map(([type, payload]) => encodeFrame(type, payload)));
      for (let at = 0, turn = 0; at < bytes.length;)
        parser.push(bytes.subarray(at, (at += cuts[turn++ % cuts.length])));
      expect(seen).toEqual(frames.map(([type, payload]) => [type, [...payload]]));
      expect(parser.isBetweenFrames).toBe(true);
    }),
  );
});

test.each([
  ['', 3, false],
  ['u=0', 0, false],
  ['u=5, i', 5, true],
  ['i=?0,u=1,u=2', 2, false],
  ['u=8, i=1', 3, false],
  ['x="a,u=1", y=(1 "b");p, i;q=2', 3, true],
  ['u=1, !', 3, false],
  ['u=1,', 3, false],
])('RFC 9218: the priority %j', (text, urgency, incremental) => {
  expect(parsePriority(text)).toEqual({ urgency, incremental });
});

test("a caller's headers are lowered and trimmed, and lose what only HTTP/1.1 has", () => {
  const headers = { 'X-A': [' 1 ', '2'], Connection: 'close', 'Transfer-Encoding': 'chunked', n: 5, none: undefined };
  expect(appendHeaders([], headers)).toEqual(['x-a', '1', 'x-a', '2', 'n', '5']);
});

test("repeated lines are joined, and a peer's names stay names", () => {
  const headers = toHeaders(['cookie', 'a', 'cookie', 'b', 'set-cookie', 'c', '__proto__', 'd', '__proto__', 'e']);
  expect(Object.entries(headers)).toEqual([
    ['cookie', 'a; b'],
    ['set-cookie', ['c']],
    ['__proto__', 'd, e'],
  ]);
});

import { createHmac } from 'node:crypto';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { nativeHmac } from '../../src/runtime/native/native-hmac.js';
import { addon } from './implementations.js';

const compute = addon?.hmac;

it.runIf(compute)("the addon's HMAC is that of node:crypto, whatever key came before", () => {
  const hmac = nativeHmac(compute!);
  const bytes = fc.oneof(
    fc.constantFrom(new Uint8Array(0), new Uint8Array(4000).fill(7)),
    fc.uint8Array({ maxLength: 200, size: 'max' }),
  );
  const length = fc.option(fc.nat(60), { nil: undefined });
  fc.assert(
    fc.property(fc.constantFrom('sha256', 'sha384'), bytes, bytes, length, (hash, key, data, wanted) => {
      expect(hmac(hash, key, data, wanted)).toEqual(createHmac(hash, key).update(data).digest().subarray(0, wanted));
    }),
    { numRuns: 500 },
  );
});

it.runIf(compute)("the addon's HMAC stays inside its buffer", () => {
  expect(() => compute!(0, new Uint8Array(47), 0, 0)).toThrow(RangeError);
  expect(() => compute!(0, new Uint8Array(64), 32, 33)).toThrow(RangeError);
  expect(() => compute!(2, new Uint8Array(64), 0, 0)).toThrow(RangeError);
});

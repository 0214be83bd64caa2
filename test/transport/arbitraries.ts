import fc from 'fast-check';
import { CONTROLLERS, type CongestionControlName } from '../../src/core/congestion/index.js';
import { SCHEDULERS, type SchedulerName } from '../../src/core/scheduling/index.js';
import { DIALECT_NAMES } from '../support/pair.js';
import { MAX_WRITE_BYTES, type Operation, type Sequence } from './sequence.js';

const type = fc.constantFrom;
const side = fc.constantFrom('client', 'server');
const pick = fc.nat(7);
const link = fc.nat(1);
const bytes = fc.constantFrom(0, 7, 1200, 5000, MAX_WRITE_BYTES);
const flag = fc.boolean();
const lanes = fc.subarray<'up' | 'down'>(['up', 'down'], { minLength: 1 });
const fault = fc.constantFrom('loss', 'reorder', 'duplicate');

const kinds: [weight: number, arbitrary: fc.Arbitrary<Operation>][] = [
  [9, fc.record({ type: type('wait'), ms: fc.constantFrom(1, 10, 30, 100, 300, 1000, 4000) })],
  [3, fc.record({ type: type('open'), side, unidirectional: flag, bytes })],
  [3, fc.record({ type: type('write'), pick, bytes })],
  [4, fc.record({ type: type('end', 'reset', 'stop', 'dropPath'), pick })],
  [2, fc.record({ type: type('datagram', 'updateKeys'), side })],
  [1, fc.record({ type: type('status'), side, pick, backup: flag })],
  [3, fc.record({ type: type('addPath', 'restore', 'takeDown'), link })],
  [1, fc.record({ type: type('migrate'), pick, link })],
  [1, fc.record({ type: type('cut'), link, lanes })],
  [2, fc.record({ type: type('rebind', 'bringUp'), link, newAddress: flag })],
  [2, fc.record({ type: type('disturb'), link, fault, share: fc.constantFrom(0.05, 0.3) })],
];

export const sequences: fc.Arbitrary<Sequence> = fc.record({
  seed: fc.noShrink(fc.nat()),
  dialect: fc.constantFrom(...DIALECT_NAMES),
  scheduler: fc.constantFrom(...(Object.keys(SCHEDULERS) as SchedulerName[])),
  congestionControl: fc.constantFrom(...(Object.keys(CONTROLLERS) as CongestionControlName[])),
  maxPaths: fc.constantFrom(4, 8, 2, 1, 0),
  windowBytes: fc.constantFrom(1 << 20, 16_384, 4096),
  maxStreams: fc.constantFrom(100, 2),
  rttsMs: fc.array(fc.constantFrom(20, 2, 60, 300), { minLength: 2, maxLength: 2 }),
  operations: fc.array(fc.oneof(...kinds.map(([weight, arbitrary]) => ({ weight, arbitrary }))), {
    maxLength: 30,
    size: 'max',
  }),
});

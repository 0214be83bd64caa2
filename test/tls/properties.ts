import fc, { type Parameters } from 'fast-check';

/** A fixed seed and few runs by default; PROPERTY_RUNS asks for a longer search. */
export function runs(defaultCount: number): Pick<Parameters<unknown>, 'seed' | 'numRuns'> {
  return { seed: 8446, numRuns: Number(process.env.PROPERTY_RUNS ?? defaultCount) };
}

type Damage = (bytes: Buffer) => Buffer;

/** Up to three edits, each replacing a few bytes with a few others; most keep the length. */
export const damages: fc.Arbitrary<Damage> = fc
  .array(fc.tuple(fc.nat(), fc.uint8Array({ maxLength: 3 }), fc.constantFrom(0, 0, 0, 0, -1, 1, 40)), {
    minLength: 1,
    maxLength: 3,
  })
  .map(
    (edits) => (original) =>
      edits.reduce((bytes, [position, inserted, lost]) => {
        const at = position % (bytes.length + 1);
        return Buffer.concat([
          bytes.subarray(0, at),
          inserted,
          bytes.subarray(at + Math.max(0, inserted.length + lost)),
        ]);
      }, original),
  );

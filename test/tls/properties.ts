import type { Parameters } from 'fast-check';

/** A fixed seed and few runs by default; PROPERTY_RUNS asks for a longer search. */
export function runs(defaultCount: number): Pick<Parameters<unknown>, 'seed' | 'numRuns'> {
  return { seed: 8446, numRuns: Number(process.env.PROPERTY_RUNS ?? defaultCount) };
}

import { createRequire } from 'node:module';

/** Makes a value at its first use, and keeps it. */
export function lazy<T>(make: () => T): () => T {
  let made: { value: T } | undefined;
  return () => (made ??= { value: make() }).value;
}

/** Loads a library on demand. The core has no promises, so `import()` is not an option. */
export function loadLibrary(specifier: string): unknown {
  return createRequire(import.meta.url)(specifier);
}

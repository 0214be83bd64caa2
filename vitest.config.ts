import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    projects: [
      { test: { name: 'unit', include: ['test/**/*.test.ts'], exclude: ['test/interop/**'], testTimeout: 60_000 } },
      {
        test: { name: 'interop', include: ['test/interop/**/*.test.ts'], testTimeout: 90_000, fileParallelism: false },
      },
    ],
  },
});

import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    // The default leaves one core idle, which on a machine with two halves the speed.
    maxWorkers: '100%',
    projects: [
      {
        test: {
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: ['test/{interop,package}/**'],
          testTimeout: 60_000,
          // Files that share a process share its compiled code, which saves a third of the time.
          isolate: false,
        },
      },
      {
        test: { name: 'interop', include: ['test/interop/**/*.test.ts'], testTimeout: 90_000, fileParallelism: false },
      },
      { test: { name: 'package', include: ['test/package/**/*.test.ts'], testTimeout: 300_000, hookTimeout: 120_000 } },
    ],
  },
});

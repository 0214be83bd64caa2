import { withHttp } from './http.js';
import type { WorkloadType } from './workload.js';

/** One download, from the first packet to the last byte. */
export const file: WorkloadType<{ bytes: number }> = {
  shown: ['timeMs'],
  read: (field) => ({ bytes: field.keys('type', 'size').size.bytes() }),
  payloadBytes: ({ bytes }) => bytes,
  limits: ({ bytes }, limit) => ({ timeMs: limit.downloadMs(bytes) }),

  run: ({ bytes }, context) =>
    withHttp(context, async (client) => {
      const { sim } = context;
      let lastMs = Infinity;
      let longestWaitMs = 0;
      const onData = (): void => {
        longestWaitMs = Math.max(longestWaitMs, sim.nowMs - lastMs);
        lastMs = sim.nowMs;
      };
      await client.get(bytes, { onData });
      return { timeMs: sim.nowMs, longestWaitMs };
    }),
};

import { withHttp } from './http.js';
import type { WorkloadType } from './workload.js';

/** A small request of the highest urgency beside a download of the lowest. Its time runs from when it is wanted. */
export const urgent: WorkloadType<{ bytes: number; bulkBytes: number; atMs: number }> = {
  shown: ['urgentMs', 'timeMs'],
  payloadBytes: ({ bytes, bulkBytes }) => bytes + bulkBytes,
  durationMs: ({ atMs }) => atMs,

  read(field) {
    const { size, bulk, at } = field.keys('type', 'size', 'bulk', 'at');
    return { bytes: size.or('1kB').bytes(), bulkBytes: bulk.or('10MB').bytes(), atMs: at.or('1s').durationMs() };
  },

  limits: ({ bulkBytes, atMs }, limit) => ({
    urgentMs: limit.rttMs + Math.max(0, limit.rttMs - atMs),
    timeMs: limit.downloadMs(bulkBytes),
  }),

  run: ({ bytes, bulkBytes, atMs }, context) =>
    withHttp(context, async (client) => {
      const { sim } = context;
      const get = async (size: number, urgency: number): Promise<number> => {
        await client.get(size, { priority: { urgency, incremental: false } });
        return sim.nowMs;
      };
      const [timeMs, doneMs] = await Promise.all([
        get(bulkBytes, 7),
        sim.sleep(atMs - sim.nowMs).then(() => get(bytes, 0)),
      ]);
      return { urgentMs: doneMs - atMs, timeMs };
    }),
};

import { withHttp } from './http.js';
import type { WorkloadType } from './workload.js';

interface Video {
  readonly segments: number;
  readonly segmentMs: number;
  readonly segmentBytes: number;
  readonly bufferMs: number;
}

const REPORT_INTERVAL_MS = 100;

/**
 * A player of fixed-rate video. It fetches one segment after another while its buffer has room, starts with the first,
 * and tells the sender how much it has buffered.
 */
export const video: WorkloadType<Video> = {
  shown: ['stalledMs', 'startMs', 'otherLinksPercent'],
  payloadBytes: ({ segments, segmentBytes }) => segments * segmentBytes,
  durationMs: ({ segments, segmentMs }) => segments * segmentMs,
  limits: ({ segmentBytes }, limit) => ({ startMs: limit.downloadMs(segmentBytes) }),

  read(field) {
    const { rate, duration, segment, buffer } = field.keys('type', 'rate', 'duration', 'segment', 'buffer');
    const segmentMs = segment.or('1s').durationMs(10);
    return {
      segments: Math.ceil(duration.or('30s').durationMs(1) / segmentMs),
      segmentMs,
      segmentBytes: Math.ceil(125 * rate.rateMbps() * segmentMs),
      bufferMs: buffer.optional(() => buffer.durationMs(segmentMs)) ?? 3 * segmentMs,
    };
  },

  run: ({ segments, segmentMs, segmentBytes, bufferMs }, context) =>
    withHttp(context, async (client) => {
      const { sim } = context;
      const metrics = { stalledMs: 0, stalls: 0, startMs: 0 };
      /** When playback reaches the end of what has arrived. */
      let emptyAtMs = 0;
      const report = (): void => {
        const { connection } = client;
        if (connection.closed || !connection.supports('qoe')) return;
        connection.reportPlayback({ bufferMs: Math.max(0, emptyAtMs - sim.nowMs) });
        sim.clock.setTimer(REPORT_INTERVAL_MS, report);
      };
      report();
      for (let segment = 0; segment < segments; segment++) {
        await sim.sleep(emptyAtMs + segmentMs - bufferMs - sim.nowMs);
        await client.get(segmentBytes);
        if (segment === 0) {
          metrics.startMs = sim.nowMs;
        } else if (sim.nowMs > emptyAtMs) {
          metrics.stalls++;
          metrics.stalledMs += sim.nowMs - emptyAtMs;
        }
        emptyAtMs = Math.max(emptyAtMs, sim.nowMs) + segmentMs;
      }
      return metrics;
    }),
};

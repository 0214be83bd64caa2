import { connect, listen, type Connection } from '../../../index.js';
import { quantile } from '../statistics.js';
import type { Metrics, TrialContext, WorkloadType } from './workload.js';

interface Datagrams {
  readonly count: number;
  readonly bytes: number;
  readonly intervalMs: number;
  readonly redundant: boolean;
}

const ALPN = 'datagrams';
/** Each carries the time at which it was sent, and must fit the smallest packet. */
const [MIN_BYTES, MAX_BYTES] = [8, 1100];
/** What arrives later than this after the last was sent counts as lost. */
const LINGER_MS = 2000;

/** Datagrams from the server at a fixed rate, as in a call or a game. */
export const datagrams: WorkloadType<Datagrams> = {
  shown: ['medianDelayMs', 'p99DelayMs', 'lostPercent'],
  payloadBytes: ({ count, bytes }) => count * bytes,
  durationMs: ({ count, intervalMs }) => count * intervalMs,
  limits: (_, { delayMs }) => ({ medianDelayMs: delayMs, p99DelayMs: delayMs }),

  read(field) {
    const { rate, size, duration, redundant } = field.keys('type', 'rate', 'size', 'duration', 'redundant');
    const bytes = size.or(1000).bytes(MIN_BYTES, MAX_BYTES);
    const intervalMs = bytes / (125 * rate.rateMbps());
    const count = Math.ceil(duration.or('10s').durationMs(1) / intervalMs);
    return { count, bytes, intervalMs, redundant: redundant.or(false).boolean() };
  },

  async run(parameters, context) {
    const server = await listen({ ...context.serverOptions, alpn: ALPN });
    const accepted = new Promise<Connection>((resolve) => server.once('connection', resolve));
    let client: Connection | undefined;
    try {
      client = await connect({ ...context.clientOptions, alpn: ALPN });
      return await measure(parameters, context, accepted, client);
    } finally {
      client?.destroy();
      await server.destroy();
    }
  },
};

async function measure(
  { count, bytes, intervalMs, redundant }: Datagrams,
  context: TrialContext,
  accepted: Promise<Connection>,
  receiver: Connection,
): Promise<Metrics> {
  const { sim } = context;
  /** By the time of sending. Only the first copy of each counts. */
  const delaysMs = new Map<number, number>();
  receiver.on('datagram', (data) => {
    const sentMs = data.readDoubleBE();
    if (!delaysMs.has(sentMs)) delaysMs.set(sentMs, sim.nowMs - sentMs);
  });
  const sender = await accepted;
  context.watch(sender);
  const data = Buffer.alloc(bytes);
  for (let sent = 0; sent < count; sent++) {
    data.writeDoubleBE(sim.nowMs);
    sender.sendDatagram(data, { redundant });
    await sim.sleep(intervalMs);
  }
  await sim.sleep(LINGER_MS);
  const delays = [...delaysMs.values()];
  return {
    ...(delays.length > 0 && { medianDelayMs: quantile(delays, 0.5), p99DelayMs: quantile(delays, 0.99) }),
    lostPercent: 100 * (1 - delays.length / count),
  };
}

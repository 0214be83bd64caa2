import { withHttp } from './http.js';
import type { WorkloadType } from './workload.js';

interface Resource {
  readonly bytes: number;
  readonly count: number;
  readonly urgency: number;
  /** The place in the list of the resources that must have arrived before these are known. */
  readonly after: number | undefined;
}

const DEFAULT_URGENCY = 3;

function totalBytes({ resources }: { resources: readonly Resource[] }): number {
  return resources.reduce((sum, { bytes, count }) => sum + bytes * count, 0);
}

/** A web page. Its first resource is the document, and the others depend on that unless they name another. */
export const page: WorkloadType<{ resources: readonly Resource[] }> = {
  shown: ['timeMs'],
  payloadBytes: totalBytes,

  read(field) {
    const items = field.keys('type', 'resources').resources.list(1, 1000);
    const names: string[] = [];
    const resources = items.map((item, index) => {
      const { name, size, count, after, urgency } = item.keys('name', 'size', 'count', 'after', 'urgency');
      const parent = after.optional(() => names.indexOf(after.text())) ?? (index > 0 ? 0 : undefined);
      if (parent === -1) throw after.mustBe('the name of an earlier resource');
      names.push(name.or(index).text());
      return {
        bytes: size.bytes(),
        count: count.or(1).integer(1, 1000),
        urgency: urgency.or(DEFAULT_URGENCY).integer(0, 7),
        after: parent,
      };
    });
    return { resources };
  },

  limits(parameters, limit) {
    const depths: number[] = [];
    for (const { after } of parameters.resources) depths.push(after === undefined ? 1 : depths[after] + 1);
    const transferMs = limit.downloadMs(totalBytes(parameters));
    return { timeMs: transferMs && Math.max(transferMs, (1 + Math.max(...depths)) * limit.rttMs) };
  },

  run: ({ resources }, context) =>
    withHttp(context, async (client) => {
      const loads: Promise<unknown>[] = [];
      for (const { bytes, count, urgency, after } of resources) {
        const get = (): Promise<void> => client.get(bytes, { priority: { urgency, incremental: false } });
        const known = after === undefined ? Promise.resolve() : loads[after];
        loads.push(known.then(() => Promise.all(Array.from({ length: count }, get))));
      }
      await Promise.all(loads);
      return { timeMs: context.sim.nowMs };
    }),
};

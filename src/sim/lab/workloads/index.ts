import { isMapping, type Field } from '../field.js';
import { datagrams } from './datagrams.js';
import { file } from './file.js';
import { page } from './page.js';
import { urgent } from './urgent.js';
import { video } from './video.js';
import type { CustomWorkload, WorkloadType } from './workload.js';

const custom: WorkloadType<CustomWorkload> = {
  shown: [],
  read: ({ value }) => value as CustomWorkload,
  payloadBytes: () => 0,
  limits: () => ({}),
  run: async (run, { sim, serverOptions, clientOptions }) =>
    (await run({ sim, serverOptions, clientOptions })) ?? { timeMs: sim.nowMs },
};

const NAMES = ['file', 'page', 'urgent', 'video', 'datagrams'] as const;

export const WORKLOADS: Readonly<Record<Workload['type'], WorkloadType<unknown>>> = {
  file,
  page,
  urgent,
  video,
  datagrams,
  custom,
};

export interface Workload {
  readonly type: (typeof NAMES)[number] | 'custom';
  readonly parameters: unknown;
}

export function readWorkload(field: Field): Workload {
  const isCustom = typeof field.value === 'function';
  if (!isCustom && !isMapping(field.value)) throw field.mustBe('a mapping such as { type: file, size: 1MB }');
  const type = isCustom ? 'custom' : field.get('type').choice(NAMES);
  return { type, parameters: WORKLOADS[type].read(field) };
}

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { runLab, type LabOptions, type ScenarioDefinition } from '../../src/sim/index.js';
import { temporaryDirectory } from '../cli/command.js';

export const LINK = { rate: '10Mbps', rtt: '44ms' };

export function write(name: string, content: string | Buffer, directory = temporaryDirectory()): string {
  writeFileSync(join(directory, name), content);
  return join(directory, name);
}

/** One seed of 100 kB on two equal links, unless told otherwise. */
export function lab(definition: Partial<ScenarioDefinition>, options?: LabOptions) {
  const workload = { type: 'file', size: '100kB' };
  return runLab([{ links: [LINK, LINK], workload, seeds: 1, baseline: false, ...definition }], options);
}

export async function runOnce(definition: Partial<ScenarioDefinition>, options?: LabOptions) {
  const [{ limits, variants }] = (await lab(definition, options)).scenarios[0].points;
  return { limits, ...variants[0].runs[0] };
}

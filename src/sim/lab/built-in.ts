import { SITUATIONS } from './situations.js';
import { STUDIES, type Study } from './studies.js';

export const BUILT_IN: readonly Study[] = [...STUDIES, ...SITUATIONS];

const namesOf = (scenarios: readonly Study[]): string[] => scenarios.map(({ name }) => name);

/** Names for several scenarios at once. */
export const GROUPS: ReadonlyMap<string, readonly string[]> = new Map([
  ['quick', ['setups', 'rtt-ratio-small', 'last-round', 'urgent', ...namesOf(SITUATIONS)]],
  ['studies', namesOf(STUDIES)],
]);

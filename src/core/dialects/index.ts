import type { Dialect, DialectName } from './dialect.js';
import { ietf } from './ietf.js';

/** In the fixed order by which two ends that share several settle on one. */
export const DIALECTS: Readonly<Record<DialectName, Dialect>> = { ietf };

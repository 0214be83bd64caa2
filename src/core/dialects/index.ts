import { QuicError } from '../errors.js';
import { deconinck07 } from './deconinck-07/dialect.js';
import type { Dialect, DialectName, MultipathFeature } from './dialect.js';
import { ietf } from './ietf/dialect.js';
import { liu03 } from './liu-03/dialect.js';

/** In the fixed order by which two ends that share several settle on one. */
export const DIALECTS: Readonly<Record<DialectName, Dialect>> = {
  ietf,
  'liu-03': liu03,
  'deconinck-07': deconinck07,
};

/** Throws unless each of these dialects has the feature, which `what` needs. */
export function requireFeature(dialects: readonly Dialect[], feature: MultipathFeature, what: string): void {
  const lacking = dialects.find(({ name }) => !DIALECTS[name].features.has(feature));
  if (!lacking) return;
  const able = Object.values(DIALECTS).flatMap(({ name, features }) => (features.has(feature) ? [name] : []));
  throw new QuicError('ERR_QUIC_DIALECT', `${lacking.name} cannot express ${what}; ${able.join(' and ')} can`);
}

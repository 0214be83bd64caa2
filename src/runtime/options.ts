import type { ProtocolOptions } from '../core/config.js';
import { invalidOption } from '../core/option-checks.js';
import type { LogOptions } from './logs.js';
import type { Platform } from './platform.js';

/** The options that `connect` and `listen` share. */
export interface TransportOptions extends ProtocolOptions, LogOptions {
  /** Another clock and network, from the simulator. */
  platform?: Platform;
}

/** An IPv6 address may keep the brackets that it has in a URL. */
export function hostOption(host: unknown): string {
  if (typeof host !== 'string' || host === '') throw invalidOption('host', 'a name or an IP address');
  return host.replace(/^\[(.*)\]$/, '$1');
}

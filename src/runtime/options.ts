import type { ProtocolOptions } from '../core/config.js';
import type { LogOptions } from './logs.js';
import type { Platform } from './platform.js';

/** The options that `connect` and `listen` share. */
export interface TransportOptions extends ProtocolOptions, LogOptions {
  /** Another clock and network, from the simulator. */
  platform?: Platform;
}

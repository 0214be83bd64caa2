import type { TransportParameters } from '../wire/transport-parameters.js';
import { NO_BYTES } from '../wire/header.js';

/**
 * A transport parameter of our own, without a value. With it a server says that it takes a new path even before the
 * client's connection ID for that path has arrived, and sends on it within the anti-amplification limit.
 */
const FAST_PATH_START = 0x6d7071;

export function offerFastStart(parameters: TransportParameters): void {
  parameters.extensions.set(FAST_PATH_START, NO_BYTES);
}

export function offersFastStart(parameters: TransportParameters): boolean {
  return parameters.extensions.has(FAST_PATH_START);
}

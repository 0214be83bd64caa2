import type { Path } from '../paths/path.js';
import type { ConnectionParts } from './connection.js';

/** NATs forget a UDP flow after 30 s at worst (RFC 9000, section 10.1.2). */
const IDLE_PATH_INTERVAL_MS = 20_000;

/** When to ping a path on which nothing else is happening. */
export function keepAliveTimeMs({ context, paths, streams, termination }: ConnectionParts, path: Path): number {
  const { application } = path.recovery;
  if (!context.handshakeConfirmed || !path.opened || path.liveness.pingDue || application.inFlightCount > 0)
    return Infinity;
  const lastUsedMs = Math.max(path.lastReceivedMs, application.lastAckElicitingMs);
  const { keepAliveMs } = context.config;
  let intervalMs = Infinity;
  // A sender that waits for a slow reader must not time out meanwhile (RFC 9000, section 4.1).
  if (keepAliveMs > 0 || streams.outbound.isBlocked)
    intervalMs = Math.min(keepAliveMs || Infinity, termination.idleTimeoutMs / 2);
  // A spare path is kept open while the others are in use, which cannot keep an idle connection alive.
  if (context.side === 'client' && paths.open.length > 1 && context.lastActivityMs > lastUsedMs) {
    intervalMs = Math.min(intervalMs, IDLE_PATH_INTERVAL_MS);
  }
  return lastUsedMs + intervalMs;
}

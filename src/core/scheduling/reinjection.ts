import type { Path } from '../paths/path.js';
import type { SentPacket } from '../recovery/sent-packet.js';
import { StreamRange } from '../streams/stream-sender.js';
import { queueMsBehind, transitMs } from './forecast.js';

/** A copy must promise to arrive this much sooner, as a share of its own transit time and in any case. */
const GAIN_SHARE = 0.25;
const MIN_GAIN_MS = 5;
/** The last packet of a flight may wait this long for its acknowledgment. */
const ACK_DELAY_ALLOWANCE_MS = 10;

/**
 * With nothing new to send, `target` repeats what holds the receiver up: packets of other paths that should have been
 * acknowledged by now, and those that it can overtake. Returns when to look again.
 */
export function reinject(target: Path, paths: readonly Path[], nowMs: number): number {
  let aheadBytes = target.bytesInFlight;
  const fullBytes = aheadBytes + target.sendableBytes;
  let nextMs = Infinity;
  for (const source of paths) {
    if (source === target) continue;
    const { application: space, rtt } = source.recovery;
    const slackMs = Math.max(rtt.measured ? 2 * rtt.variationMs : 0, MIN_GAIN_MS);
    const returnMs = source.minRttMs - source.delayMs;
    // A path whose rate is still unproven is waited for no longer than an idle one would have taken.
    const doubted = source.inSlowStart && source.priority === 0 && target.bytesInFlight <= target.windowBytes / 4;
    const patienceMs = doubted ? Math.max(target.rttMs, source.minRttMs / 2) + MIN_GAIN_MS : Infinity;

    for (let number = space.firstPacketNumber; number < space.nextPacketNumber && aheadBytes < fullBytes; number++) {
      const packet = space.get(number);
      if (!isCandidate(packet)) continue;
      const expectedMs = Math.max(
        transitBehindMs(source, packet.bytesInFlight) + returnMs,
        rtt.smoothedMs,
        rtt.latestMs,
      );
      const overdueMs = packet.flight.sentMs + Math.min(expectedMs + slackMs + ACK_DELAY_ALLOWANCE_MS, patienceMs);
      if (nowMs < overdueMs) {
        nextMs = Math.min(nextMs, overdueMs);
        break;
      }
      aheadBytes += copy(packet, target);
    }

    // Data that the application's wishes put on a slower path stays there.
    if (source.priority > 0) continue;
    for (
      let number = space.nextPacketNumber - 1;
      number >= space.firstPacketNumber && aheadBytes < fullBytes;
      number--
    ) {
      const packet = space.get(number);
      if (!isCandidate(packet)) continue;
      const copyMs = transitBehindMs(target, aheadBytes);
      const originalMs = packet.flight.sentMs + transitBehindMs(source, packet.bytesInFlight) - nowMs;
      if (originalMs < copyMs + Math.max(GAIN_SHARE * copyMs, MIN_GAIN_MS)) break;
      aheadBytes += copy(packet, target);
    }
  }
  return nextMs;
}

function transitBehindMs(path: Path, aheadBytes: number): number {
  return transitMs(path, queueMsBehind(path, aheadBytes));
}

function isCandidate(packet: SentPacket | undefined): packet is SentPacket {
  return packet !== undefined && packet.inFlight && !packet.copied && !packet.repeated && packet.frames.length > 0;
}

function copy(packet: SentPacket, target: Path): number {
  let bytes = 0;
  packet.copied = true;
  for (const frame of packet.frames) {
    if (!(frame instanceof StreamRange) || frame.sender.preferredPathId !== undefined || !frame.sender.needs(frame))
      continue;
    target.copies.push(frame);
    bytes = packet.bytes;
  }
  return bytes;
}

import { MIN_ACK_DELAY_US, type ConnectionContext } from '../connection/context.js';
import { TransportError } from '../errors.js';
import type { Path } from '../paths/path.js';
import type { AckFrequencyFrame } from '../wire/frames.js';

/** A window should still be acknowledged in this many steps, none of them longer than this many packets. */
const ACKS_PER_WINDOW = 16;
const MAX_PACKETS_PER_ACK = 128;
const MAX_ACK_DELAY_US = 2 ** 14 * 1000;

/** draft-ietf-quic-ack-frequency: fewer acknowledgments when windows are large. The setting holds for all paths. */
export class AckFrequency {
  private nextSequence = 0;
  private packetsPerAck = 2;
  private largestReceivedSequence = -1;

  constructor(private readonly context: ConnectionContext) {}

  /** Asks the peer for another frequency when the window has halved or doubled. */
  review(paths: readonly Path[]): void {
    const { peerParameters, control, handshakeConfirmed, dialect } = this.context;
    if (peerParameters.minAckDelayUs === undefined || !handshakeConfirmed) return;
    let least = Infinity;
    let total = 0;
    let minRttMs = Infinity;
    for (const path of paths) {
      const packets = path.windowBytes / path.maxDatagramBytes;
      least = Math.min(least, packets);
      total += packets;
      minRttMs = Math.min(minRttMs, path.minRttMs);
    }
    const windowPackets = dialect?.acksByTotalWindow ? total : least;
    const wanted = Math.min(MAX_PACKETS_PER_ACK, Math.max(2, windowPackets / ACKS_PER_WINDOW));
    if (paths.length === 0 || (wanted < 2 * this.packetsPerAck && wanted > this.packetsPerAck / 2)) return;
    this.packetsPerAck = Math.floor(wanted);
    // Never above the peer's max_ack_delay, which the probe timeout goes on using.
    const delayUs = Math.min(Math.floor((1000 * minRttMs) / 8), 1000 * peerParameters.maxAckDelayMs);
    control.send({
      type: 'ack_frequency',
      sequence: this.nextSequence++,
      ackElicitingThreshold: this.packetsPerAck - 1,
      maxAckDelayUs: Math.max(delayUs, peerParameters.minAckDelayUs),
      reorderingThreshold: 1,
    });
  }

  onFrame({ sequence, ackElicitingThreshold, maxAckDelayUs, reorderingThreshold }: AckFrequencyFrame): void {
    if (maxAckDelayUs < MIN_ACK_DELAY_US || maxAckDelayUs >= MAX_ACK_DELAY_US) {
      throw new TransportError('PROTOCOL_VIOLATION', 'ACK_FREQUENCY asks for an invalid delay');
    }
    if (sequence <= this.largestReceivedSequence) return;
    this.largestReceivedSequence = sequence;
    Object.assign(this.context.ackPolicy, {
      ackElicitingThreshold,
      reorderingThreshold,
      maxAckDelayMs: maxAckDelayUs / 1000,
    });
  }
}

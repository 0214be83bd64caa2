import { isIPv6 } from '../address.js';
import type { CoreConnection } from '../connection/connection.js';
import * as limits from '../limits.js';
import { encodeIpAddress } from '../wire/ip-address.js';
import { TokenBucket } from '../token-bucket.js';

/** One IPv6 host commonly has a whole /64. */
function hostOf(address: string): string {
  return isIPv6(address) ? encodeIpAddress(address).toString('hex', 0, 8) : address;
}

/** Shares out a server's room for unfinished handshakes, so that neither forged addresses nor one host can take it all. */
export class HandshakePlaces {
  /** For each handshake, its host if that has answered a Retry. */
  private readonly hosts = new Map<CoreConnection, string | undefined>();
  private readonly countsByHost = new Map<string, number>();
  private readonly unproven = new TokenBucket(
    limits.UNVALIDATED_HANDSHAKE_BURST,
    limits.UNVALIDATED_HANDSHAKES_PER_SECOND,
  );

  /** How many handshakes that their client calls off may still give their share back. */
  private excuses = 0;

  get full(): boolean {
    return this.hosts.size >= limits.MAX_HANDSHAKES;
  }

  /** Spends one of the handshakes that may start without a Retry. */
  takeUnproven(nowMs: number): boolean {
    return this.unproven.take(nowMs);
  }

  hasRoomFor(provenAddress: string): boolean {
    if (this.hosts.size < limits.MAX_HANDSHAKES / 2) return true;
    return (this.countsByHost.get(hostOf(provenAddress)) ?? 0) < limits.MAX_HANDSHAKES_PER_ADDRESS;
  }

  add(connection: CoreConnection, provenAddress: string | undefined): void {
    const host = provenAddress === undefined ? undefined : hostOf(provenAddress);
    this.hosts.set(connection, host);
    if (host !== undefined) this.countsByHost.set(host, (this.countsByHost.get(host) ?? 0) + 1);
  }

  onComplete(connection: CoreConnection): void {
    if (this.hosts.get(connection) === undefined) this.unproven.giveBack();
    this.excuses = Math.min(this.excuses + limits.EXCUSED_HANDSHAKES, limits.UNVALIDATED_HANDSHAKE_BURST);
    this.remove(connection);
  }

  remove(connection: CoreConnection): void {
    const host = this.hosts.get(connection);
    const calledOff = this.hosts.delete(connection) && connection.termination.calledOff;
    if (calledOff && host === undefined && this.excuses > 0) {
      this.excuses--;
      this.unproven.giveBack();
    }
    if (host === undefined) return;
    const left = (this.countsByHost.get(host) ?? 1) - 1;
    if (left > 0) this.countsByHost.set(host, left);
    else this.countsByHost.delete(host);
  }
}

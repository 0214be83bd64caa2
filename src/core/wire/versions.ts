export type LongPacketType = 'initial' | '0rtt' | 'handshake' | 'retry';
export type PacketType = LongPacketType | '1rtt';

/** All that differs between the versions of QUIC. */
export interface Version {
  readonly number: 1 | 2;
  readonly id: number;
  /** Indexed by the two type bits of a long header. */
  readonly packetTypes: readonly LongPacketType[];
  readonly initialSalt: Buffer;
  readonly labelPrefix: string;
  readonly retryKey: Buffer;
  readonly retryNonce: Buffer;
}

/** RFC 9000, section 17.2; RFC 9001, sections 5.2 and 5.8. */
export const VERSION_1: Version = {
  number: 1,
  id: 0x0000_0001,
  packetTypes: ['initial', '0rtt', 'handshake', 'retry'],
  initialSalt: Buffer.from('38762cf7f55934b34d179ae6a4c80cadccbb7f0a', 'hex'),
  labelPrefix: 'quic',
  retryKey: Buffer.from('be0c690b9f66575a1d766b54e368c84e', 'hex'),
  retryNonce: Buffer.from('461599d35d632bf2239825bb', 'hex'),
};

/** RFC 9369, section 3. */
export const VERSION_2: Version = {
  number: 2,
  id: 0x6b33_43cf,
  packetTypes: ['retry', 'initial', '0rtt', 'handshake'],
  initialSalt: Buffer.from('0dede3def700a6db819381be6e269dcbf9bd2ed9', 'hex'),
  labelPrefix: 'quicv2',
  retryKey: Buffer.from('8fb4b01b56ac48e260fbcbcead7ccc92', 'hex'),
  retryNonce: Buffer.from('d86969bc2d7c6d9990efb04a', 'hex'),
};

export const VERSIONS: readonly Version[] = [VERSION_1, VERSION_2];

/** A version of the form 0x?a?a?a?a, which no endpoint speaks (RFC 9000, section 15). */
export function reservedVersionId(random: Buffer): number {
  return ((random.readUInt32BE(0) & 0xf0f0_f0f0) | 0x0a0a_0a0a) >>> 0;
}

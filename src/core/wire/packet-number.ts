/** How many bytes to send of a packet number (RFC 9000, appendix A.2). `largestAcked` is -1 before any ACK. */
export function packetNumberLength(packetNumber: number, largestAcked: number): number {
  const unacked = packetNumber - largestAcked;
  // One byte is never used: a packet that is 128 places late would be lost to it.
  if (unacked < 0x8000) return 2;
  return unacked < 0x80_0000 ? 3 : 4;
}

/** The packet number nearest to `largestReceived + 1` that ends in these bytes (RFC 9000, appendix A.3). */
export function decodePacketNumber(truncated: number, length: number, largestReceived: number): number {
  const expected = largestReceived + 1;
  const window = length === 4 ? 2 ** 32 : 1 << (8 * length);
  const candidate = expected - (expected % window) + truncated;
  if (candidate <= expected - window / 2) return candidate + window;
  if (candidate > expected + window / 2 && candidate >= window) return candidate - window;
  return candidate;
}

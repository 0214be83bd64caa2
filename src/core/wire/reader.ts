/** Input that is cut short, too long or out of range. The caller knows which error code that earns. */
export class DecodeError extends Error {
  override readonly name = 'DecodeError';
}

/** A bounds-checked cursor over part of a buffer. Integers are big-endian. */
export class Reader {
  constructor(
    public buffer: Buffer,
    public offset = 0,
    public end = buffer.length,
  ) {}

  /** Points the reader elsewhere, so that one reader serves every packet. */
  reset(buffer: Buffer, offset: number, end: number): this {
    this.buffer = buffer;
    this.offset = offset;
    this.end = end;
    return this;
  }

  get remaining(): number {
    return this.end - this.offset;
  }

  /** Steps over `length` bytes and returns the offset at which they start. */
  skip(length: number): number {
    const start = this.offset;
    if (length > this.end - start) throw new DecodeError('input is cut short');
    this.offset = start + length;
    return start;
  }

  uint8(): number {
    return this.buffer[this.skip(1)];
  }

  uint16(): number {
    return this.buffer.readUInt16BE(this.skip(2));
  }

  uint24(): number {
    return this.buffer.readUIntBE(this.skip(3), 3);
  }

  uint32(): number {
    return this.buffer.readUInt32BE(this.skip(4));
  }

  /** A variable-length integer, rounded to the nearest double above 2^53: right for sizes and limits. */
  varint(): number {
    const first = this.uint8();
    if (first < 0x40) return first;
    const { buffer } = this;
    if (first < 0x80) return ((first & 0x3f) << 8) | buffer[this.skip(1)];
    const at = this.skip(first < 0xc0 ? 3 : 7);
    const high = ((first & 0x3f) << 24) | (buffer[at] << 16) | (buffer[at + 1] << 8) | buffer[at + 2];
    return first < 0xc0 ? high : high * 2 ** 32 + buffer.readUInt32BE(at + 3);
  }

  /** A variable-length integer whose exact value matters: a bigint above 2^53 - 1. */
  exactVarint(): number | bigint {
    const start = this.offset;
    const value = this.varint();
    return Number.isSafeInteger(value) ? value : BigInt.asUintN(62, this.buffer.readBigUInt64BE(start));
  }

  /** The next bytes, sharing memory with the input. */
  view(length: number): Buffer {
    return this.buffer.subarray(this.skip(length), this.offset);
  }

  /** The next bytes, safe to keep after the input is reused. */
  copy(length: number): Buffer {
    return Buffer.from(this.view(length));
  }

  expectEnd(): void {
    if (this.offset !== this.end) throw new DecodeError('input has bytes left over');
  }
}

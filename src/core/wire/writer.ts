/** A cursor that fills part of a buffer. Writing past `end` is a fault in the caller and throws. */
export class Writer {
  constructor(
    public buffer: Buffer,
    public offset = 0,
    public end = buffer.length,
  ) {}

  get remaining(): number {
    return this.end - this.offset;
  }

  /** Reserves `length` bytes and returns the offset at which they start. */
  skip(length: number): number {
    const start = this.offset;
    if (length > this.end - start) throw new RangeError('write past the end of the buffer');
    this.offset = start + length;
    return start;
  }

  uint8(value: number): this {
    this.buffer[this.skip(1)] = value;
    return this;
  }

  /** The low `length` bytes of `value`, for a length of 1 to 4. */
  uint(value: number, length: number): this {
    const start = this.skip(length);
    for (let at = start + length - 1, rest = value >>> 0; at >= start; at--, rest >>>= 8) this.buffer[at] = rest;
    return this;
  }

  varint(value: number | bigint): this {
    if (typeof value === 'bigint') {
      if (value < 0x4000_0000n) return this.varint(Number(value));
      this.buffer.writeBigUInt64BE(value | (3n << 62n), this.skip(8));
      return this;
    }
    if (value < 0x40) return this.uint8(value);
    if (value < 0x4000) return this.uint(value | 0x4000, 2);
    if (value < 0x4000_0000) return this.uint(value | 0x8000_0000, 4);
    return this.uint(Math.floor(value / 2 ** 32) | 0xc000_0000, 4).uint(value, 4);
  }

  bytes(bytes: Uint8Array): this {
    this.buffer.set(bytes, this.skip(bytes.length));
    return this;
  }

  zeros(length: number): this {
    this.buffer.fill(0, this.skip(length), this.offset);
    return this;
  }

  /** Everything written from the start of the buffer, sharing its memory. */
  written(): Buffer {
    return this.buffer.subarray(0, this.offset);
  }
}

import { DecodeError } from '../../core/wire/reader.js';
import type { Writer } from '../../core/wire/writer.js';

/** The length in bits of each symbol's code (RFC 7541, appendix B). The code is canonical, so this defines it. */
const CODE_BITS = new Uint8Array([
  13, 23, 28, 28, 28, 28, 28, 28, 28, 24, 30, 28, 28, 30, 28, 28, 28, 28, 28, 28, 28, 28, 30, 28, 28, 28, 28, 28, 28,
  28, 28, 28, 6, 10, 10, 12, 13, 6, 8, 11, 10, 10, 8, 11, 8, 6, 6, 6, 5, 5, 5, 6, 6, 6, 6, 6, 6, 6, 7, 8, 15, 6, 12, 10,
  13, 6, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 8, 7, 8, 13, 19, 13, 14, 6, 15, 5, 6, 5, 6,
  5, 6, 6, 6, 5, 7, 7, 6, 6, 6, 5, 6, 7, 6, 5, 5, 6, 7, 7, 7, 7, 7, 15, 11, 14, 13, 28, 20, 22, 20, 20, 22, 22, 22, 23,
  22, 23, 23, 23, 23, 23, 24, 23, 24, 24, 22, 23, 24, 23, 23, 23, 23, 21, 22, 23, 22, 23, 23, 24, 22, 21, 20, 22, 22,
  23, 23, 21, 23, 22, 22, 24, 21, 22, 23, 23, 21, 21, 22, 21, 23, 22, 23, 23, 20, 22, 22, 22, 23, 22, 22, 23, 26, 26,
  20, 19, 22, 23, 22, 25, 26, 26, 26, 27, 27, 26, 24, 25, 19, 21, 26, 27, 27, 26, 27, 24, 21, 21, 26, 26, 28, 27, 27,
  27, 20, 24, 20, 21, 22, 21, 21, 23, 22, 22, 25, 25, 24, 24, 26, 23, 26, 27, 26, 26, 27, 27, 27, 27, 27, 28, 27, 27,
  27, 27, 27, 26, 30,
]);
const EOS = 256;
const MIN_CODE_BITS = 5;
const MAX_CODE_BITS = 30;

const codes = new Uint32Array(CODE_BITS.length);
const symbolsByCode: number[] = [];
/** By length: one more than the largest code, and what to add to a code to find it in `symbolsByCode`. */
const codeLimits = new Int32Array(MAX_CODE_BITS + 1);
const codeOffsets = new Int32Array(MAX_CODE_BITS + 1);

for (let bits = MIN_CODE_BITS, code = 0; bits <= MAX_CODE_BITS; bits++, code *= 2) {
  codeOffsets[bits] = symbolsByCode.length - code;
  for (let symbol = CODE_BITS.indexOf(bits); symbol >= 0; symbol = CODE_BITS.indexOf(bits, symbol + 1)) {
    codes[symbol] = code++;
    symbolsByCode.push(symbol);
  }
  codeLimits[bits] = code;
}

/** The encoded size of a Latin-1 string. */
export function huffmanBytes(text: string): number {
  let bits = 0;
  for (let at = 0; at < text.length; at++) bits += CODE_BITS[text.charCodeAt(at)];
  return Math.ceil(bits / 8);
}

export function encodeHuffman(writer: Writer, text: string): void {
  let pending = 0;
  let pendingBits = 0;
  for (let at = 0; at < text.length; at++) {
    const symbol = text.charCodeAt(at);
    const code = codes[symbol];
    let bits = CODE_BITS[symbol];
    while (pendingBits + bits >= 8) {
      bits -= 8 - pendingBits;
      writer.uint8((pending << (8 - pendingBits)) | ((code >>> bits) & (0xff >>> pendingBits)));
      pending = pendingBits = 0;
    }
    pending = (pending << bits) | (code & ((1 << bits) - 1));
    pendingBits += bits;
  }
  if (pendingBits > 0) writer.uint8((pending << (8 - pendingBits)) | (0xff >>> pendingBits));
}

export function decodeHuffman(input: Buffer, start: number, end: number): string {
  const output = Buffer.allocUnsafe(Math.floor(((end - start) * 8) / MIN_CODE_BITS));
  let length = 0;
  let code = 0;
  let bits = 0;
  for (let at = start; at < end; at++) {
    for (let shift = 7; shift >= 0; shift--) {
      code = (code << 1) | ((input[at] >> shift) & 1);
      if (code >= codeLimits[++bits]) continue;
      const symbol = symbolsByCode[code + codeOffsets[bits]];
      if (symbol === EOS) throw new DecodeError('a Huffman string contains EOS');
      output[length++] = symbol;
      code = bits = 0;
    }
  }
  // RFC 7541, section 5.2: padding is at most seven bits, all ones.
  if (bits > 7 || code !== (1 << bits) - 1) throw new DecodeError('a Huffman string has bad padding');
  return output.toString('latin1', 0, length);
}

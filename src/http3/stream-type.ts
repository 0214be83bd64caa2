import { Reader } from '../core/wire/reader.js';
import type { Stream } from '../index.js';
import { ErrorCode } from './errors.js';
import { hasVarint, varintBytesAt } from './frames.js';

/**
 * Reads the variable-length integer that a stream starts with. The stream is then paused, with all that follows still
 * to be read; `unshift(encoded)` puts the integer back. A stream that ends sooner is dropped (RFC 9114, section 6.2).
 */
export function readStreamType(stream: Stream, onType: (type: number, encoded: Buffer) => void): void {
  let start: Buffer | undefined;
  const onEnd = (): void => stream.reset(ErrorCode.H3_REQUEST_INCOMPLETE);
  const onData = (chunk: Buffer): void => {
    start = start ? Buffer.concat([start, chunk]) : chunk;
    if (!hasVarint(start, 0)) return;
    const typeBytes = varintBytesAt(start, 0);
    stream.pause().off('data', onData).off('end', onEnd);
    if (start.length > typeBytes) stream.unshift(start.subarray(typeBytes));
    onType(new Reader(start).varint(), start.subarray(0, typeBytes));
  };
  stream.on('data', onData);
  if (!stream.unidirectional) stream.on('end', onEnd);
}

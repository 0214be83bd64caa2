import { pipeline, type Readable, type Transform } from 'node:stream';
import { MAX_CONTENT_CODINGS } from '../limits.js';

export const ACCEPT_ENCODING = 'gzip, deflate, br';

const DECODERS = new Map<string, 'createUnzip' | 'createBrotliDecompress'>([
  ['gzip', 'createUnzip'],
  ['x-gzip', 'createUnzip'],
  ['deflate', 'createUnzip'],
  ['br', 'createBrotliDecompress'],
]);

/** Undoes the codings in a Content-Encoding field. If one is unknown, the content is left as it came. */
export function decodeContent(content: Readable, contentEncoding: string | undefined): Readable {
  if (!contentEncoding) return content;
  const codings = contentEncoding.split(',').map((coding) => coding.trim().toLowerCase());
  if (codings.length > MAX_CONTENT_CODINGS) throw new TypeError('the response has too many content codings');
  const decoders = codings.map((coding) => DECODERS.get(coding));
  if (!decoders.every((decoder) => decoder !== undefined)) return content;
  // Loaded here so that programs that decode nothing start sooner.
  const zlib = process.getBuiltinModule('node:zlib');
  return decoders.reduceRight<Readable>((coded, decoder) => {
    const transform: Transform = zlib[decoder]();
    // An error reaches the reader through the last stream.
    return pipeline(coded, transform, () => undefined);
  }, content);
}

import fresh from 'fresh';
import { contentType } from 'mime-types';
import { closeSync, constants, fstatSync, openSync, type BigIntStats } from 'node:fs';
import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { extname } from 'node:path';
import parseRange from 'range-parser';
import { FileReader } from './file-reader.js';
import { notFound, Refusal } from './refusal.js';
import type { Entry } from './root.js';

type Validators = Record<'etag' | 'last-modified', string>;

const CHUNK_BYTES = 256 * 1024;
/** The name may have become a link or a FIFO since it was looked up. */
const OPEN_FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;

const reader = new FileReader();

/** Answers a GET or HEAD, with conditions in the order of RFC 9110, section 13.2.2. */
export async function sendFile(
  entry: Entry,
  name: string,
  { method, headers }: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const fd = openSync(entry.path, OPEN_FLAGS);
  try {
    const stats = fstatSync(fd, { bigint: true });
    if (!stats.isFile()) throw notFound();
    const validators = validatorsOf(stats);
    if (!meetsPreconditions(headers, validators)) throw new Refusal(412, 'the file has changed');
    if (fresh(headers, validators)) return void response.writeHead(304, validators).end();

    const size = Number(stats.size);
    const range = method === 'GET' ? chooseRange(headers, validators, size) : undefined;
    const { start, end } = range ?? { start: 0, end: size - 1 };
    response.writeHead(range ? 206 : 200, {
      ...validators,
      'content-type': contentType(extname(name)) || 'application/octet-stream',
      'content-length': end + 1 - start,
      'accept-ranges': 'bytes',
      ...(range && { 'content-range': `bytes ${start}-${end}/${size}` }),
    });
    if (method === 'HEAD' || size === 0) response.end();
    else await sendBytes(fd, start, end + 1, response);
  } finally {
    closeSync(fd);
  }
}

/** The tag is strong, so that downloads can resume. The change time moves even where a copy keeps the other. */
function validatorsOf({ size, mtime, mtimeNs, ctimeNs }: BigIntStats): Validators {
  const tag = [size, mtimeNs, ctimeNs].map((part) => part.toString(36)).join('-');
  return { etag: `"${tag}"`, 'last-modified': mtime.toUTCString() };
}

function meetsPreconditions(headers: IncomingHttpHeaders, validators: Validators): boolean {
  const tags = headers['if-match']?.split(',').map((tag) => tag.trim());
  if (tags) return tags.includes('*') || tags.includes(validators.etag);
  return !(Date.parse(validators['last-modified']) > Date.parse(headers['if-unmodified-since'] ?? ''));
}

/** Undefined for the whole file, which is also a proper answer to several ranges or to a malformed one. */
function chooseRange(headers: IncomingHttpHeaders, validators: Validators, size: number): parseRange.Range | undefined {
  const { range, 'if-range': condition } = headers;
  if (!range?.startsWith('bytes=')) return undefined;
  if (condition !== undefined && !Object.values<unknown>(validators).includes(condition)) return undefined;
  // A suffix longer than the file means all of it (RFC 9110, section 14.1.2), which the parser takes for an error.
  if (Number(/^bytes=-(\d+)$/.exec(range)?.[1]) > size) return undefined;
  const ranges = parseRange(size, range, { combine: true });
  if (ranges === -1) throw new Refusal(416, 'the range is outside the file', { 'content-range': `bytes */${size}` });
  return ranges !== -2 && ranges.length === 1 ? ranges[0] : undefined;
}

/** Two buffers take turns: one is read into while the other waits for the transport, which copies it. */
async function sendBytes(fd: number, start: number, end: number, response: ServerResponse): Promise<void> {
  const buffers: Buffer[] = [];
  let written = Promise.resolve();
  let onWritten = (): void => undefined;
  response.once('close', () => onWritten());
  for (let position = start, turn = 0; ; turn ^= 1) {
    const length = Math.min(CHUNK_BYTES, end - position);
    const buffer = (buffers[turn] ??= Buffer.allocUnsafeSlow(length));
    const bytesRead = await reader.read(fd, buffer, length, position);
    await written;
    if (response.destroyed) return;
    // The file has shrunk, and the client must not take what it got for the whole.
    if (bytesRead === 0) return void response.destroy();
    position += bytesRead;
    const chunk = buffer.subarray(0, bytesRead);
    written = new Promise((resolve) => {
      onWritten = resolve;
      if (position < end) response.write(chunk, () => resolve());
      else response.end(chunk, resolve);
    });
    if (position === end) return written;
  }
}

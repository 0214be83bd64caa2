import { createHash, randomUUID, timingSafeEqual } from 'node:crypto';
import { lstatSync, realpathSync } from 'node:fs';
import { open, rename, rm, type FileHandle } from 'node:fs/promises';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { join } from 'node:path';
import { formatSize } from '../values.js';
import { Refusal } from './refusal.js';
import { parseTarget, type Root } from './root.js';

/** Content is gathered into writes of about this size. */
const WRITE_BYTES = 256 * 1024;

/** Hashes have one length, so comparing them tells nothing of the token's. */
const digest = (token: string): Buffer => createHash('sha256').update(token).digest();

/** Takes PUT requests. A file gets its name only when it is whole and on the disk. */
export class Uploads {
  private readonly tokenDigest: Buffer;

  constructor(
    token: string,
    private readonly limitBytes: number,
  ) {
    this.tokenDigest = digest(token);
  }

  async receive(root: Root, request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { headers } = request;
    this.authorize(headers.authorization);
    // RFC 9110, section 14.5: a part must not be stored as the whole.
    if (headers['content-range'] !== undefined) throw new Refusal(400, 'partial uploads are not supported');
    this.checkSize(Number(headers['content-length'] ?? 0));
    const { directory, path, mode } = findPlace(root, request.url ?? '');

    // The dot keeps it from being listed or served.
    const partialPath = join(directory, `.mpquic-upload-${randomUUID()}`);
    const file = await open(partialPath, 'wx', mode);
    try {
      if (headers.expect?.toLowerCase() === '100-continue') response.writeContinue();
      await this.store(request, file).finally(() => file.close());
      await rename(partialPath, path);
    } catch (error) {
      await rm(partialPath, { force: true });
      throw error;
    }
    response.writeHead(mode === undefined ? 201 : 204).end();
  }

  private authorize(authorization = ''): void {
    const [, token = ''] = /^Bearer +(\S+)$/i.exec(authorization) ?? [];
    if (timingSafeEqual(digest(token), this.tokenDigest)) return;
    throw new Refusal(401, token ? 'the token is wrong' : 'uploads need a token', { 'www-authenticate': 'Bearer' });
  }

  private checkSize(bytes: number): void {
    if (bytes > this.limitBytes) throw new Refusal(413, `the limit is ${formatSize(this.limitBytes)}`);
  }

  private async store(request: IncomingMessage, file: FileHandle): Promise<void> {
    const pending: Buffer[] = [];
    let receivedBytes = 0;
    let writtenBytes = 0;
    const flush = (): Promise<void> => file.writeFile(Buffer.concat(pending.splice(0)));
    // Destroying the request would cancel the response that says what went wrong.
    for await (const chunk of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
      this.checkSize((receivedBytes += chunk.length));
      pending.push(chunk);
      if (receivedBytes - writtenBytes < WRITE_BYTES) continue;
      writtenBytes = receivedBytes;
      await flush();
    }
    await flush();
    await file.sync();
  }
}

/** Only a regular file is ever replaced, and `mode` is its permissions. */
function findPlace(root: Root, url: string): { directory: string; path: string; mode: number | undefined } {
  const { segments, endsInSlash } = parseTarget(url);
  if (endsInSlash) throw new Refusal(409, 'the URL must name a file');
  const parent = root.find(segments.slice(0, -1));
  if (!parent?.stats.isDirectory()) throw new Refusal(404, 'no such directory');
  const path = join(parent.path, segments[segments.length - 1]);
  const existing = lstatSync(path, { throwIfNoEntry: false });
  // Where names ignore case, only the real path shows which file this is.
  if (existing?.isFile() === false || !root.exposes(existing ? realpathSync.native(path) : path))
    throw new Refusal(409, 'the name is taken by something that cannot be replaced');
  return { directory: parent.path, path, mode: existing && existing.mode & 0o777 };
}

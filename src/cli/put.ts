import { createReadStream, fstatSync, openSync } from 'node:fs';
import { basename } from 'node:path';
import type { Readable } from 'node:stream';
import type { ClientStream } from '../http3/client/client-stream.js';
import {
  CLIENT_FLAGS,
  clientOptions,
  closeSession,
  formatResult,
  openSession,
  parseUrl,
  statusError,
} from './client.js';
import type { Command } from './command.js';
import { restrainCompiler } from './compiler.js';
import { attempt, failure, UsageError } from './errors.js';
import { withProgress } from './progress.js';
import { readToken } from './secrets.js';
import { interruptible } from './signals.js';

const READ_BYTES = 256 * 1024;
const MAX_REASON_BYTES = 200;

const flags = {
  'token-file': { value: 'FILE', help: "The server's token for uploads" },
  ...CLIENT_FLAGS,
} as const;

export const command: Command<typeof flags> = {
  operands: ['FILE', 'URL'],
  flags,
  async run([file, target], values) {
    const url = destination(parseUrl(target), file);
    const options = await clientOptions(values);
    const token = values['token-file'] === undefined ? undefined : readToken(values['token-file']);
    const { source, totalBytes } = openSource(file);
    const headers = {
      'user-agent': 'mpquic',
      ...(token !== undefined && { authorization: `Bearer ${token}` }),
      ...(totalBytes !== undefined && { 'content-length': totalBytes }),
    };
    await interruptible(async (signal) => {
      const startMs = performance.now();
      const session = await openSession(url, { ...options, signal });
      const { connection } = session;
      try {
        const request = session.request({ method: 'PUT', path: url.pathname + url.search, headers, signal });
        let bytes = 0;
        source.on('data', (chunk: Buffer) => (bytes += chunk.length));
        source.on('error', (error) => request.destroy(failure(`cannot read ${file}`, error)));
        source.on('end', () => {
          if (bytes === (totalBytes ?? bytes)) request.end();
          else request.destroy(new Error(`${file} shrank while it was being sent`));
        });
        source.pipe(request, { end: false });
        // What has been read runs ahead of the network by the send buffer.
        const doneBytes = (): number => Math.min(bytes, connection.stats().bytesSent);
        const transfer = { name: file, connection, direction: 'bytesSent', totalBytes, doneBytes } as const;
        restrainCompiler();
        await withProgress(transfer, () => acceptance(request, url));
        if (values.json) console.log(formatResult(connection, bytes, performance.now() - startMs));
      } finally {
        source.destroy();
        await closeSession(session);
      }
    });
  },
};

/** A URL that names a directory gets the file's name. */
function destination(url: URL, file: string): URL {
  if (!url.pathname.endsWith('/')) return url;
  if (file === '-') throw new UsageError('standard input has no name, so the URL must give one');
  url.pathname += encodeURIComponent(basename(file));
  return url;
}

/** The size of a pipe is unknown, and so is that of files such as those under /proc, which claim to be empty. */
function openSource(file: string): { source: Readable; totalBytes?: number } {
  if (file === '-') return { source: process.stdin };
  const fd = attempt(`cannot read ${file}`, () => openSync(file, 'r'));
  const stats = fstatSync(fd);
  if (stats.isDirectory()) throw new Error(`cannot read ${file}: it is a directory`);
  const totalBytes = stats.isFile() && stats.size > 0 ? stats.size : undefined;
  const end = (totalBytes ?? Infinity) - 1;
  return { source: createReadStream('', { fd, end, highWaterMark: READ_BYTES }), totalBytes };
}

/** Redirects are not followed: the token is for this server alone. */
async function acceptance(request: ClientStream, url: URL): Promise<void> {
  const { status, headers } = await request.response;
  if (status >= 300) {
    const isPlain = headers['content-type']?.startsWith('text/plain');
    throw statusError(url, status, isPlain ? await readReason(request) : undefined);
  }
  if (!request.writableEnded) throw statusError(url, status, 'before the whole file was sent');
}

/** The start of a refusal's text, if it comes. */
function readReason(request: ClientStream): Promise<string | undefined> {
  return new Promise((resolve) => {
    request.once('data', (chunk: Buffer) => resolve(chunk.toString('utf8', 0, MAX_REASON_BYTES).split(/[\r\n]/, 1)[0]));
    for (const event of ['end', 'close']) request.once(event, () => resolve(undefined));
    if (request.destroyed) resolve(undefined);
  });
}

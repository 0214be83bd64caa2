import type { Readable, Writable } from 'node:stream';
import { recycle } from '../core/streams/block-pool.js';
import { CLIENT_FLAGS, clientOptions, formatResult, parseUrl } from './client.js';
import type { Command } from './command.js';
import { restrainCompiler } from './compiler.js';
import { failure } from './errors.js';
import { Downloader, type Download } from './get/downloader.js';
import { openOutput, type Output } from './get/output.js';
import { withProgress } from './progress.js';
import { interruptible } from './signals.js';

/** How far the network may run ahead of the output. What waits goes out in one `writev`. */
const MAX_UNWRITTEN_BYTES = 2 * 1024 * 1024;

/** Chunks are gathered for this long, or up to this size. A write for each packet costs more than receiving it does. */
const GATHER_MS = 4;
const GATHER_BYTES = 512 * 1024;

const flags = {
  output: { short: 'o', value: 'FILE', help: "Where to write; - is standard output. By default the URL's name" },
  continue: { short: 'c', help: 'Resume an interrupted download, unless the file has changed' },
  ...CLIENT_FLAGS,
} as const;

export const command: Command<typeof flags> = {
  operands: ['URL'],
  flags,
  async run([target], values) {
    const url = parseUrl(target);
    const options = await clientOptions(values);
    const output = openOutput(values.output, url, values.continue ?? false);
    await interruptible(async (signal) => {
      const startMs = performance.now();
      const downloader = new Downloader({ ...options, signal });
      try {
        const download = await downloader.start(url, output.resumption);
        restrainCompiler();
        const bytes = await save(download, output);
        if (!values.json) return;
        const result = formatResult(download.connection, bytes, performance.now() - startMs);
        console[output.isStandardOutput ? 'error' : 'log'](result);
      } finally {
        await downloader.close();
      }
    });
  },
};

/** Returns the number of bytes that came. */
async function save(download: Download, output: Output): Promise<number> {
  const { body, connection, offset, totalBytes } = download;
  let bytes = 0;
  const doneBytes = (): number => offset + bytes;
  const sink = output.begin(download);
  body.on('data', (chunk: Buffer) => (bytes += chunk.length));
  try {
    const transfer = { name: output.name, connection, direction: 'bytesReceived', totalBytes, doneBytes } as const;
    const copy = (): Promise<void> => pump(body, sink, output.name);
    await (output.isTerminal ? copy() : withProgress(transfer, copy));
    if (doneBytes() !== (totalBytes ?? doneBytes()))
      throw new Error(`the server sent ${doneBytes()} of ${totalBytes} bytes`);
  } catch (error) {
    if (await output.abandon()) (error as Error).message += '; --continue resumes';
    throw error;
  }
  await output.commit();
  return bytes;
}

/** Resolves when all is written. Unlike `pipeline`, it leaves the sink open and says which side failed. */
function pump(body: Readable, sink: Writable, name: string): Promise<void> {
  return new Promise<void>((resolve, reject) => {
    // A write to a sink that has just failed says only that, and may be heard of first.
    const onWriteError = (error: Error): void => reject(failure(`cannot write ${name}`, sink.errored ?? error));
    const onReadError = (error: Error): void => reject(failure('the download broke off', error));
    if (body.errored) onReadError(body.errored);
    sink.on('error', onWriteError).on('drain', () => body.resume());
    body.on('error', onReadError);
    let gatheredBytes = 0;
    const flush = (): void => {
      gatheredBytes = 0;
      sink.uncork();
    };
    const timer = setTimeout(flush, GATHER_MS).unref();
    body.on('data', (chunk: Buffer) => {
      if (!sink.writableCorked) {
        sink.cork();
        timer.refresh();
      }
      const hasRoom = sink.write(chunk, () => recycle(chunk));
      if ((gatheredBytes += chunk.length) >= GATHER_BYTES) flush();
      if (!hasRoom && sink.writableLength >= MAX_UNWRITTEN_BYTES) body.pause();
    });
    body.on('end', () => {
      flush();
      sink.write('', (error) => (error ? onWriteError(error) : resolve()));
    });
  }).finally(() => body.destroy());
}

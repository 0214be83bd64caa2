import type { Readable } from 'node:stream';
import { cancelled } from './errors.js';

const QUEUE_BYTES = 64 * 1024;

/** Like `Readable.toWeb`, but it copies no chunk and counts its queue in bytes. */
export function toWebStream(source: Readable, onCancel: () => void): ReadableStream<Uint8Array> {
  let isOpen = true;
  return new ReadableStream<Uint8Array>(
    {
      start(controller) {
        const settle = (): void => {
          if (!isOpen) return;
          isOpen = false;
          if (source.readableEnded) controller.close();
          else controller.error(source.errored ?? cancelled());
        };
        if (source.destroyed || source.readableEnded) settle();
        source.on('end', settle).on('error', settle).on('close', settle);
        source.on('data', (chunk: Buffer) => {
          if (!isOpen) return;
          controller.enqueue(chunk);
          if ((controller.desiredSize ?? 0) <= 0) source.pause();
        });
      },
      pull() {
        source.resume();
      },
      cancel() {
        isOpen = false;
        onCancel();
      },
    },
    { highWaterMark: QUEUE_BYTES, size: (chunk) => chunk.length },
  );
}

/** Resolves when a writable that returned false has room again, or has closed. */
export function drained(writable: NodeJS.EventEmitter): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      writable.off('drain', done).off('close', done);
      resolve();
    };
    writable.on('drain', done).on('close', done);
  });
}

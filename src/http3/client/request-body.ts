import { MAX_REPLAY_BYTES } from '../limits.js';
import { drained } from '../web-streams.js';
import type { ClientStream } from './client-stream.js';

/** The content of a `fetch`, which a redirect or a refusal may call for again. */
export interface RequestBody {
  readonly lengthBytes: number | undefined;
  readonly canReplay: boolean;
  /** The chunks, from the first. */
  chunks(): AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
  /** No further attempt will be made. */
  cancel?(): void;
}

export async function extractBody(request: Request, source: RequestInit['body']): Promise<RequestBody | undefined> {
  if (!request.body) return undefined;
  if (source instanceof Blob) return { lengthBytes: source.size, canReplay: true, chunks: () => source.stream() };
  if (source === undefined || source === null || Symbol.asyncIterator in Object(source)) {
    return new StreamedBody(request.body.getReader());
  }
  const bytes = new Uint8Array(await request.arrayBuffer());
  return { lengthBytes: bytes.length, canReplay: true, chunks: () => [bytes] };
}

/** Remembers the start of a stream, since a refusal comes within a round trip and so before much has been sent. */
class StreamedBody implements RequestBody {
  readonly lengthBytes = undefined;
  /** Promises, because an attempt that has failed may still be waiting for the next chunk. */
  private reads: Promise<Uint8Array | undefined>[] | undefined = [];
  private readBytes = 0;

  constructor(private readonly reader: ReadableStreamDefaultReader<Uint8Array>) {}

  get canReplay(): boolean {
    return this.reads !== undefined;
  }

  async *chunks(): AsyncIterable<Uint8Array> {
    const { reads } = this;
    for (let place = 0; ; place++) {
      const chunk = await (reads?.[place] ?? this.read());
      if (!chunk) return;
      yield chunk;
    }
  }

  cancel(): void {
    this.reader.cancel().catch(() => undefined);
  }

  private read(): Promise<Uint8Array | undefined> {
    const read = this.reader.read().then(({ value }) => {
      this.readBytes += value?.length ?? 0;
      if (this.readBytes > MAX_REPLAY_BYTES) this.reads = undefined;
      return value;
    });
    this.reads?.push(read);
    return read;
  }
}

/** Writes the body and ends the stream. If the body fails, so does the stream. */
export async function sendBody(body: RequestBody, stream: ClientStream): Promise<void> {
  stream.once('stopSending', () => stream.end());
  try {
    for await (const chunk of body.chunks()) {
      if (!stream.writable) return;
      if (!stream.write(chunk)) await drained(stream);
    }
    stream.end();
  } catch (error) {
    stream.destroy(error instanceof Error ? error : new TypeError('the request body failed', { cause: error }));
  }
}

import type { IncomingMessage, ServerResponse } from 'node:http';
import { sendFile } from './files.js';
import { sendListing } from './listing.js';
import { busy, notFound, Refusal, refusalFor } from './refusal.js';
import { parseTarget, type Root, type Target } from './root.js';
import type { Uploads } from './uploads.js';

/** Each holds a file descriptor and up to 512 KiB of buffers. */
const MAX_OPEN_REQUESTS = 1024;
const INDEX_NAME = 'index.html';

/** Answers the requests of `serve`. */
export class Site {
  private openRequests = 0;

  constructor(
    private readonly root: Root,
    private readonly uploads: Uploads | undefined,
  ) {}

  async handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    response.setHeader('x-content-type-options', 'nosniff');
    try {
      if (++this.openRequests > MAX_OPEN_REQUESTS) throw busy();
      await this.route(request, response);
    } catch (error) {
      if (response.destroyed) return;
      const refusal = refusalFor(error);
      if (!refusal || response.headersSent) throw error;
      const text = `${refusal.message}\n`;
      const headers = { 'content-type': 'text/plain; charset=utf-8', 'content-length': text.length };
      // HTTP/1.1 has no other way to stop content that is not wanted.
      if (request.method === 'PUT') response.shouldKeepAlive = false;
      response.writeHead(refusal.status, { ...headers, ...refusal.headers }).end(text);
    } finally {
      this.openRequests--;
    }
  }

  private route(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { method, url = '' } = request;
    if (method === 'GET' || method === 'HEAD') return this.send(parseTarget(url), request, response);
    if (method === 'PUT' && this.uploads) return this.uploads.receive(this.root, request, response);
    const reason = method === 'PUT' ? 'the server was started without --upload' : 'the method is not supported';
    throw new Refusal(405, reason, { allow: this.uploads ? 'GET, HEAD, PUT' : 'GET, HEAD' });
  }

  private send({ segments, endsInSlash }: Target, request: IncomingMessage, response: ServerResponse): Promise<void> {
    const entry = this.root.find(segments);
    if (!entry || (entry.stats.isFile() && endsInSlash)) throw notFound();
    if (entry.stats.isFile()) return sendFile(entry, segments[segments.length - 1], request, response);
    if (!endsInSlash) {
      // Built from the segments, so that a path such as //example.net cannot send a browser elsewhere.
      throw new Refusal(301, 'this is a directory', { location: `/${segments.map(encodeURIComponent).join('/')}/` });
    }
    const index = this.root.find([...segments, INDEX_NAME]);
    if (index?.stats.isFile()) return sendFile(index, INDEX_NAME, request, response);
    return sendListing(this.root, segments, response);
  }
}

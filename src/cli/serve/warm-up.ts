import { basename, dirname } from 'node:path';
import { finished } from 'node:stream/promises';
import { fileURLToPath } from 'node:url';
import { connect } from '../../http3/client/client-session.js';
import { createServer } from '../../http3/server/server.js';
import type { CertificateOptions } from '../../index.js';
import { Root } from './root.js';
import { Site } from './site.js';

const HOST = '127.0.0.1';
const BULK_BYTES = 8_000_000;
/** V8 starts to learn from a function at about its eighth call. */
const SHORT_VISITS = 10;
const TIME_LIMIT_MS = 1000;
const UNLOGGED = { qlogDir: '', onKeyLog: (): void => undefined };

/**
 * V8 compiles each function when it first runs, which would keep the first client waiting for some 30 ms. So a second
 * server first answers a few two-path clients of this process, on loopback. It offers this program's own files and
 * zeros, nothing of the user's.
 */
export async function warmUp(identity: CertificateOptions): Promise<void> {
  const file = fileURLToPath(import.meta.url);
  const site = new Site(await Root.open(dirname(file), []), undefined);
  const server = createServer({ ...identity, ...UNLOGGED }, (request, response) =>
    request.url === '/' ? response.end(Buffer.alloc(BULK_BYTES)) : site.handle(request, response),
  );
  try {
    await server.listen(0, HOST);
    const signal = AbortSignal.timeout(TIME_LIMIT_MS);
    const { port } = server.address();
    await download(port, '/', signal);
    for (let count = 0; count < SHORT_VISITS; count++) await download(port, `/${basename(file)}`, signal);
  } catch {
    // It only saves time. Whatever is wrong with the certificate, the real server reports.
  } finally {
    await server.destroy();
  }
}

async function download(port: number, path: string, signal: AbortSignal): Promise<void> {
  const paths = [{ localAddress: HOST }, { localAddress: HOST }];
  const session = await connect({ ...UNLOGGED, host: HOST, port, rejectUnauthorized: false, paths, signal });
  try {
    await finished(session.request({ path, signal }).resume());
  } finally {
    session.destroy();
  }
}

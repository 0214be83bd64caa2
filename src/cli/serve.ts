// The server would load these at its first request, and make that one wait.
import 'node:http';
import 'node:http2';
import { createServer, type RequestListener, type Server } from '../http3/server/server.js';
import type { Command, FlagValues } from './command.js';
import { describeError, failure, UsageError } from './errors.js';
import { readToken } from './secrets.js';
import { announcement } from './serve/announcement.js';
import { CERTIFICATE_FLAGS, loadIdentity } from './serve/identity.js';
import { Root } from './serve/root.js';
import { Site } from './serve/site.js';
import { Uploads } from './serve/uploads.js';
import { warmUp } from './serve/warm-up.js';
import { onceStopped } from './signals.js';
import { TRANSPORT_FLAGS, transportOptions } from './transport-flags.js';
import { parseInteger, parseSize, withoutBrackets } from './values.js';

const DEFAULT_PORT = '4433';
const DEFAULT_UPLOAD_LIMIT = '10GB';
/** Shorter than the 10 s after which Docker kills a process that it has asked to stop. */
const GRACE_MS = 8000;

const flags = {
  host: { value: 'ADDR', help: 'Listen on this address. By default on all, IPv4 and IPv6' },
  port: { value: 'PORT', help: `For UDP and TCP; 0 takes a free one. By default ${DEFAULT_PORT}` },
  ...CERTIFICATE_FLAGS,
  upload: { help: 'Take files from mpquic put' },
  'token-file': { value: 'FILE', help: 'The secret that an upload must show' },
  'upload-limit': { value: 'SIZE', help: `The largest file to take. By default ${DEFAULT_UPLOAD_LIMIT}` },
  ...TRANSPORT_FLAGS,
} as const;

export const command: Command<typeof flags> = {
  operands: ['DIR'],
  flags,
  async run([directory], values) {
    const host = values.host && withoutBrackets(values.host);
    const port = parseInteger('--port', values.port ?? DEFAULT_PORT, 0, 65535);
    const transport = await transportOptions(values);
    const uploads = uploadsFor(values);
    const { pin, ...identity } = await loadIdentity(values);
    const root = await Root.open(directory, [values.key, values['passphrase-file'], values['token-file']]);
    const site = new Site(root, uploads);
    await warmUp(identity);

    const listener: RequestListener = (request, response) => site.handle(request, response);
    const server = createServer({ ...transport, ...identity, tcp: true }, listener);
    // So that a refused upload need not be sent first.
    server.on('checkContinue', listener);
    server.on('handlerError', (error) => console.error(`mpquic: ${describeError(error)}`));
    await server.listen(port, host).catch((error: unknown) => {
      const isTcp = (error as NodeJS.ErrnoException).syscall === 'listen';
      throw isTcp ? failure(`cannot listen on TCP port ${port}`, error) : error;
    });
    const stopped = serveUntilStopped(server);
    console.log(await announcement({ root, directory, pin, tokenFile: values['token-file'] }, server.address()));
    await stopped;
  },
};

function uploadsFor(values: FlagValues<typeof flags>): Uploads | undefined {
  const { upload, 'token-file': tokenFile, 'upload-limit': limit } = values;
  if (!upload) {
    if (tokenFile !== undefined) throw new UsageError('--token-file needs --upload; it does not guard downloads');
    if (limit !== undefined) throw new UsageError('--upload-limit needs --upload');
    return undefined;
  }
  if (tokenFile === undefined) throw new UsageError('--upload needs --token-file');
  const limitBytes = parseSize('--upload-limit', limit ?? DEFAULT_UPLOAD_LIMIT);
  return new Uploads(readToken(tokenFile), limitBytes);
}

/** The first signal lets open requests finish, for a while. A second cuts them off. */
function serveUntilStopped(server: Server): Promise<void> {
  return new Promise((resolve, reject) => {
    onceStopped(() => {
      onceStopped(() => void server.destroy());
      server.close({ signal: AbortSignal.timeout(GRACE_MS) }).then(resolve, reject);
    });
  });
}

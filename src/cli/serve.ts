// The server would load these at its first request, and make that one wait.
import 'node:http';
import 'node:http2';
import { createServer, type RequestListener, type Server } from '../http3/server/server.js';
import type { Command, FlagValues } from './command.js';
import { restrainCompiler } from './compiler.js';
import { describeError, failure, UsageError } from './errors.js';
import { readToken } from './secrets.js';
import { announcement } from './serve/announcement.js';
import { deploy, DEPLOYMENT_FLAGS, type ServerOptions } from './serve/deployment.js';
import { CERTIFICATE_FLAGS, loadIdentity } from './serve/identity.js';
import { Root } from './serve/root.js';
import { Site } from './serve/site.js';
import { Uploads } from './serve/uploads.js';
import { warmUp } from './serve/warm-up.js';
import { TRANSPORT_FLAGS, transportOptions } from './transport-flags.js';
import { parseSize } from './values.js';

const DEFAULT_UPLOAD_LIMIT = '10GB';
/** The files that these name are never served. */
const SECRET_FLAGS = ['key', 'passphrase-file', 'token-file', 'shared-keys', 'lb-config'] as const;

const flags = {
  ...DEPLOYMENT_FLAGS,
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
    const transport = await transportOptions(values);
    const uploads = uploadsFor(values);
    const openRoot = (): Promise<Root> =>
      Root.open(
        directory,
        SECRET_FLAGS.map((name) => values[name]),
      );
    await deploy(values, {
      identity: () => loadIdentity(values),
      listen: async (options) => serveSite(new Site(await openRoot(), uploads), { ...transport, ...options }),
      announce: async (address, pin) =>
        announcement({ root: await openRoot(), directory, pin, tokenFile: values['token-file'] }, address),
    });
  },
};

async function serveSite(site: Site, options: ServerOptions): Promise<Server> {
  await warmUp({ cert: options.cert, key: options.key });
  restrainCompiler();
  const listener: RequestListener = (request, response) => site.handle(request, response);
  const server = createServer({ ...options, tcp: true }, listener);
  // So that a refused upload need not be sent first.
  server.on('checkContinue', listener);
  server.on('handlerError', (error) => console.error(`mpquic: ${describeError(error)}`));
  await server.listen().catch((error: unknown) => {
    const isTcp = (error as NodeJS.ErrnoException).syscall !== undefined;
    throw isTcp ? failure(`cannot listen on TCP port ${options.port}`, error) : error;
  });
  return server;
}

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

/** What the commands that connect to a server share. */
import { isAddress } from '../core/address.js';
import { parsePin } from '../core/tls/pin.js';
import { connect, type ClientOptions, type ClientSession } from '../http3/client/client-session.js';
import { native, type Connection, type PathOptions } from '../index.js';
import type { FlagValues } from './command.js';
import { describeError, errorCode, failure, UsageError } from './errors.js';
import { readInput } from './secrets.js';
import { TRANSPORT_FLAGS, transportOptions } from './transport-flags.js';
import { parseInteger, parseSize, withoutBrackets } from './values.js';

export const CLIENT_FLAGS = {
  cacert: { value: 'FILE', help: "Trust these authorities in place of Node's" },
  pin: { value: 'SHA256', help: 'Trust the server whose public key has this hash' },
  path: {
    value: 'LINK',
    repeats: true,
    help: 'An interface or a local address, then any of ,backup ,priority=N and ,quota=SIZE. Repeat it for each link. By default all are used',
  },
  ...TRANSPORT_FLAGS,
  json: { help: 'Print the result as one line of JSON' },
} as const;

export async function clientOptions(flags: FlagValues<typeof CLIENT_FLAGS>): Promise<ClientOptions> {
  const { cacert } = flags;
  const pin = flags.pin === undefined ? undefined : checkPin(flags.pin);
  if (cacert !== undefined && pin !== undefined) throw new UsageError('give --cacert or --pin, not both');
  const paths = flags.path?.map(parsePath);
  return { ...(await transportOptions(flags)), paths, pin, ca: cacert === undefined ? undefined : readInput(cacert) };
}

function checkPin(text: string): string {
  try {
    return parsePin(text);
  } catch (error) {
    throw new UsageError(describeError(error));
  }
}

function parsePath(text: string): PathOptions {
  const [link, ...settings] = text.split(',').map((part) => part.trim());
  if (link === '') throw new UsageError(`--path must start with an interface or an address, unlike ${text}`);
  const address = withoutBrackets(link);
  const path: PathOptions = isAddress(address) ? { localAddress: address } : { interface: link };
  for (const setting of settings) {
    const value = setting.slice(setting.indexOf('=') + 1);
    if (setting === 'backup') path.status = 'backup';
    else if (setting.startsWith('priority=')) path.priority = parseInteger('priority', value, 1, 255);
    else if (setting.startsWith('quota=')) path.quotaBytes = parseSize('quota', value);
    else throw new UsageError(`--path takes backup, priority=N and quota=SIZE after the link, not "${setting}"`);
  }
  return path;
}

/** A `%` that starts no escape is taken to stand for itself, as in `100%.txt`. */
export function parseUrl(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.username || url?.password) throw new UsageError('a URL with a user name or password is not supported');
  if (url?.protocol !== 'https:') throw new UsageError(`${text} is not a URL such as https://example.net:4433/file`);
  url.pathname = url.pathname.replace(/%(?![\da-f]{2})/gi, '%25');
  return url;
}

export async function openSession(url: URL, options: ClientOptions): Promise<ClientSession> {
  try {
    return await connect({ ...options, host: withoutBrackets(url.hostname), port: Number(url.port || 443) });
  } catch (error) {
    if (errorCode(error) === 'DEPTH_ZERO_SELF_SIGNED_CERT') (error as Error).message += '; give --pin or --cacert';
    throw errorCode(error) === 'ERR_TLS_INVALID_CERT' ? failure('cannot use --cacert', error) : error;
  }
}

/** Resolves when the server has been told, and the trace is complete. */
export async function closeSession(session: ClientSession): Promise<void> {
  if (session.connection.closed) return;
  const closed = new Promise((resolve) => session.once('close', resolve));
  session.destroy();
  await closed;
}

/** The query is left out, as it may hold a secret. */
export function statusError(url: URL, status: number, detail?: string): Error {
  const phrase = process.getBuiltinModule('node:http').STATUS_CODES[status] ?? '';
  return new Error(`${url.origin}${url.pathname}: ${status} ${phrase}`.trim() + (detail ? ` (${detail})` : ''));
}

/** The line that `--json` prints. */
export function formatResult(connection: Connection, bytes: number, durationMs: number): string {
  const paths = connection.stats().paths.map(({ id, local, remote, bytesSent, bytesReceived, rttMs }) => {
    return { id, local, remote, bytesSent, bytesReceived, rttMs: Number(rttMs.toFixed(3)) };
  });
  const seconds = Number((durationMs / 1000).toFixed(4));
  return JSON.stringify({ bytes, seconds, dialect: connection.dialect, native, paths });
}

/** What a relay makes at its first start and keeps, so that its tunnels go on working after the next. */
import { createPrivateKey, hkdfSync, KeyObject, randomBytes } from 'node:crypto';
import { accessSync, constants, existsSync, lstatSync, mkdirSync, statSync } from 'node:fs';
import { homedir, hostname } from 'node:os';
import { dirname, join } from 'node:path';
import { printable } from '../../core/errors.js';
import { createCertificate } from '../../index.js';
import { attempt } from '../errors.js';
import { createSecretFile, readInput, readToken } from '../secrets.js';
import type { ServerOptions } from '../serve/deployment.js';
import { loadIdentity } from '../serve/identity.js';
import { isWorker } from '../serve/worker.js';

/** Says what it is and in which version, to people and to secret scanners. Any other word is as good a token. */
const TOKEN_PREFIX = 'mpquic1_';
const TOKEN_BYTES = 32;
/** PEM allows text before its blocks (RFC 7468, section 2). */
const IDENTITY_HEADING = 'mpquic relay identity, version 1';
/** Tunnels trust its pin, so an expiry would protect nothing. */
const IDENTITY_DAYS = 100 * 365;

function tell(text: string): void {
  if (!isWorker) console.error(printable(text));
}

/** Makes the file if there is none. */
export function provideToken(file: string): string {
  const make = (): boolean => {
    mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    return createSecretFile(file, `${TOKEN_PREFIX}${randomBytes(TOKEN_BYTES).toString('hex')}\n`);
  };
  if (!existsSync(file) && attempt(`cannot make ${file}`, make)) tell(`Made a token in ${file}`);
  const token = readToken(file);
  warnIfExposed(file);
  return token;
}

export async function lastingIdentity(tokenFile: string | undefined): ReturnType<typeof loadIdentity> {
  const file = identityFile(tokenFile);
  if (!existsSync(file)) {
    const { cert, key } = await createCertificate({ days: IDENTITY_DAYS });
    const make = (): boolean => {
      mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
      return createSecretFile(file, `${IDENTITY_HEADING}\n${cert}${key}`);
    };
    if (attempt(`cannot keep a certificate in ${file}`, make)) tell(`Made the relay's certificate and key in ${file}`);
  }
  if (readInput(file).toString().split(/\r?\n/, 1)[0] !== IDENTITY_HEADING)
    throw new Error(`cannot use ${file}: its first line must be "${IDENTITY_HEADING}"`);
  warnIfExposed(file);
  return loadIdentity({ cert: file, key: file });
}

/** Beside the token file; but that may be a pipe, or lie where a secret store has put it to be read only. */
function identityFile(tokenFile: string | undefined): string {
  const beside = `${tokenFile ?? ''}.identity.pem`;
  if (tokenFile !== undefined && (existsSync(beside) || (lstatSync(tokenFile).isFile() && isWritable(dirname(beside)))))
    return beside;
  const { STATE_DIRECTORY: ofService, XDG_STATE_HOME: ofUser } = process.env;
  const directory = ofService?.split(':')[0] || join(ofUser || join(homedir(), '.local', 'state'), 'mpquic');
  return join(directory, 'relay.identity.pem');
}

function isWritable(directory: string): boolean {
  try {
    accessSync(directory, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

function warnIfExposed(file: string): void {
  const stats = statSync(file);
  if (process.platform !== 'win32' && stats.isFile() && stats.mode & constants.S_IROTH)
    tell(`mpquic: warning: other users may read ${file}; chmod 600 it`);
}

/**
 * With the same secret, a relay that has crashed resets its old connections at their first packet. Two relays with one
 * key must not share it, or either would give away the other's reset tokens (RFC 9000, section 21.11).
 */
export function lastingSecret({ key, host = '', port, loadBalancer, secret }: ServerOptions): Uint8Array | undefined {
  const [first] = [key].flat();
  if (port === 0 || !(first instanceof KeyObject || typeof first === 'string')) return secret;
  const material = (typeof first === 'string' ? createPrivateKey(first) : first).export({
    type: 'pkcs8',
    format: 'der',
  });
  const place = JSON.stringify([hostname(), host, port, loadBalancer?.serverId]);
  return new Uint8Array(hkdfSync('sha256', material, place, 'mpquic relay secret 1', 32));
}

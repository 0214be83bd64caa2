/** The two files that the servers behind one address have in common. No message may quote them. */
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { printable } from '../../core/errors.js';
import { QUIC_LB_KEY_BYTES } from '../../core/protection/quic-lb.js';
import { resolveLoadBalancer, type LoadBalancerOptions } from '../../core/protection/routable-ids.js';
import { TICKET_KEYS_BYTES } from '../../core/tls/server-resumption.js';
import { attempt } from '../errors.js';
import { createSecretFile, readText } from '../secrets.js';

const FORMAT_VERSION = 1;
const SECRET_BYTES = 32;

export interface SharedKeys {
  secret: Buffer;
  ticketKeys: Buffer;
}

export function randomKeys(): SharedKeys {
  return { secret: randomBytes(SECRET_BYTES), ticketKeys: randomBytes(TICKET_KEYS_BYTES) };
}

/** Makes the file if there is none. */
export function loadSharedKeys(file: string): SharedKeys {
  if (!existsSync(file) && attempt(`cannot make ${file}`, () => createKeyFile(file)))
    console.error(printable(`Made ${file}. Copy it to the other servers, and keep it as secret as a private key.`));
  return readSettings(file, ['secret', 'ticketKeys'], ({ secret, ticketKeys }) => ({
    secret: fromHex('secret', secret, SECRET_BYTES),
    ticketKeys: fromHex('ticketKeys', ticketKeys, TICKET_KEYS_BYTES),
  }));
}

export function loadBalancerConfig(file: string): Omit<LoadBalancerOptions, 'serverId'> {
  return readSettings(file, ['configId', 'serverIdBytes', 'key'], ({ key, ...layout }) =>
    resolveLoadBalancer({
      ...layout,
      serverId: 0,
      key: key === undefined ? undefined : fromHex('key', key, QUIC_LB_KEY_BYTES),
    }),
  );
}

/** Of servers that start together, only one makes it. */
function createKeyFile(file: string): boolean {
  const { secret, ticketKeys } = randomKeys();
  const fields = { version: FORMAT_VERSION, secret: secret.toString('hex'), ticketKeys: ticketKeys.toString('hex') };
  return createSecretFile(file, `${JSON.stringify(fields, undefined, 2)}\n`);
}

function readSettings<T>(file: string, names: readonly string[], interpret: (fields: Record<string, unknown>) => T): T {
  const text = readText(file);
  return attempt(`cannot use ${file}`, () => {
    const { version, ...fields } = parseObject(text);
    if (version !== FORMAT_VERSION) throw new Error(`its version must be ${FORMAT_VERSION}`);
    // A misspelt "key" would otherwise turn encryption off.
    if (Object.keys(fields).some((name) => !names.includes(name)))
      throw new Error(`it may have only the fields version, ${names.join(', ')}`);
    return interpret(fields);
  });
}

function parseObject(text: string): Record<string, unknown> {
  try {
    return { ...(JSON.parse(text) as object) };
  } catch {
    throw new Error('it is not JSON');
  }
}

function fromHex(name: string, text: unknown, length: number): Buffer {
  if (typeof text === 'string' && new RegExp(`^[\\da-f]{${2 * length}}$`, 'i').test(text))
    return Buffer.from(text, 'hex');
  throw new Error(`${name} must be ${2 * length} hex digits`);
}

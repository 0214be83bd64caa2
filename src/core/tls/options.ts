/** Options that both ends take, in the value forms of node:tls. */
import { domainToASCII } from 'node:url';
import { invalidOption } from './alerts.js';
import { CIPHER_SUITES, type CipherSuite } from './cipher-suites.js';
import { NAMED_GROUPS, type NamedGroup } from './key-exchange.js';

export function toArray<T>(value: T | readonly T[]): readonly T[] {
  return Array.isArray(value) ? (value as readonly T[]) : [value as T];
}

export function parseAlpn(alpn: string | readonly string[]): readonly string[] {
  const protocols = toArray(alpn);
  const isName = (name: unknown): boolean => typeof name === 'string' && name !== '' && Buffer.byteLength(name) <= 255;
  if (protocols.length === 0 || !protocols.every(isName)) {
    throw invalidOption('alpn must name one or more application protocols, each of 1 to 255 bytes');
  }
  return [...protocols];
}

/** Entries for older versions of TLS are passed over, so that a list written for node:tls works unchanged. */
export function parseCiphers(ciphers: string | undefined): readonly CipherSuite[] {
  if (ciphers === undefined) return CIPHER_SUITES;
  const names = new Set(splitList('ciphers', ciphers));
  const suites = [...names].flatMap((name) => CIPHER_SUITES.filter((suite) => suite.name === name));
  if (suites.length === 0) {
    throw invalidOption(`ciphers must name at least one of ${CIPHER_SUITES.map(({ name }) => name).join(', ')}`);
  }
  return suites;
}

/** Returns undefined where the choice is left to us. */
export function parseGroups(ecdhCurve: string | undefined): readonly NamedGroup[] | undefined {
  if (ecdhCurve === undefined || ecdhCurve === 'auto') return undefined;
  const groups = splitList('ecdhCurve', ecdhCurve).map((wanted) => {
    const group = NAMED_GROUPS.find(({ name, aliases }) =>
      [name, ...aliases].some((spelling) => spelling.toLowerCase() === wanted.toLowerCase()),
    );
    if (group) return group;
    throw invalidOption(`ecdhCurve "${wanted}" is not one of ${NAMED_GROUPS.map(({ name }) => name).join(', ')}`);
  });
  return [...new Set(groups)];
}

function splitList(option: string, list: unknown): string[] {
  if (typeof list !== 'string') throw invalidOption(`${option} must be a string of names separated by colons`);
  return list.split(':').map((name) => name.trim());
}

/** Names compare without case, and without the dot that marks them absolute. */
export function normalizeHostName(name: string): string {
  return (/^\p{ASCII}*$/u.test(name) ? name.toLowerCase() : domainToASCII(name)).replace(/\.$/, '');
}

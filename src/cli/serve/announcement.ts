import type { AddressInfo } from 'node:net';
import { formatAddress, isIPv6 } from '../../core/address.js';
import { printable } from '../../core/errors.js';
import { addressScope } from '../../core/address-scope.js';
import { nodePlatform } from '../../runtime/node-platform.js';
import type { Root } from './root.js';

interface Served {
  root: Root;
  directory: string;
  pin: string;
  tokenFile: string | undefined;
}

/** Documentation addresses (RFC 5737, RFC 3849): the route to them is the default route. Nothing is sent there. */
export const FAR_ADDRESSES = ['203.0.113.1', '2001:db8::1'];
const SCOPES = ['public', 'private'];

/** Says where the server listens, with commands that can be pasted as they are. */
export async function announcement(served: Served, bound: AddressInfo): Promise<string> {
  const { root, directory, pin, tokenFile } = served;
  const origin = `https://${formatAddress({ address: await reachableAddress(bound.address), port: bound.port })}/`;
  const example = encodeURIComponent((await root.someFileName()) ?? '');
  const commands = [['get', origin + example]];
  if (tokenFile !== undefined) commands.push(['put', 'FILE', origin, '--token-file', tokenFile]);
  return [
    `Serving ${directory} on ${formatAddress(bound)}, with HTTP/3 on UDP and HTTP/2 and 1.1 on TCP`,
    ...commands.map((words) => `  mpquic ${[...words, '--pin', pin].map(quote).join(' ')}`),
  ]
    .map(printable)
    .join('\n');
}

/** For a wildcard: IPv4 before IPv6, public before private, and among equals the address of the default route. */
export async function reachableAddress(bound: string): Promise<string> {
  if (bound !== '::' && bound !== '0.0.0.0') return bound;
  const routed = await Promise.all(FAR_ADDRESSES.map((far) => nodePlatform.sourceAddress(far)));
  const listed = nodePlatform.interfaces().map(({ address }) => address);
  const usable = [...routed, ...listed].filter((address) => address !== undefined);
  for (const wantsIPv6 of bound === '::' ? [false, true] : [false]) {
    for (const scope of SCOPES) {
      const found = usable.find((address) => isIPv6(address) === wantsIPv6 && addressScope(address) === scope);
      if (found) return found;
    }
  }
  return '127.0.0.1';
}

/** For a POSIX shell. */
export function quote(word: string): string {
  return /^[\w%+,./:@-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

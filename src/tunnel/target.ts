import { isIPv6 } from 'node:net';

/** Where a flow leads. A name is resolved at the relay. */
export interface Target {
  readonly host: string;
  readonly port: number;
}

/** The default template of RFC 9298, section 2. */
const UDP_PATH = /^\/\.well-known\/masque\/udp\/([^/]+)\/(\d+)\/$/;
const AUTHORITY = /^(?:\[([^\]]*:[^\]]*)\]|([^:]+)):(\d+)$/;
const NAME = /^\w[\w.-]{0,253}$/;

/** A zone would name one of the relay's links, so no address has one (RFC 9298, section 3). */
export function isTarget({ host, port }: Target): boolean {
  const isHost = typeof host === 'string' && (NAME.test(host) || (isIPv6(host) && !host.includes('%')));
  return isHost && Number.isInteger(port) && port >= 1 && port <= 65535;
}

export function formatTarget({ host, port }: Target): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

export function parseAuthority(authority: string): Target | undefined {
  const match: (string | undefined)[] | null = AUTHORITY.exec(authority);
  return ifValid({ host: match?.[1] ?? match?.[2] ?? '', port: Number(match?.[3]) });
}

export function formatUdpPath({ host, port }: Target): string {
  return `/.well-known/masque/udp/${encodeURIComponent(host)}/${port}/`;
}

export function parseUdpPath(path: string): Target | undefined {
  const [, encoded = '', port = ''] = UDP_PATH.exec(path) ?? [];
  const host = encoded.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  return ifValid({ host, port: Number(port) });
}

function ifValid(target: Target): Target | undefined {
  return isTarget(target) ? target : undefined;
}

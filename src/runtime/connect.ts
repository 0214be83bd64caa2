import { isAddress, formatAddress, isIPv6 } from '../core/address.js';
import { resolveConfig } from '../core/config.js';
import { printable, QuicError } from '../core/errors.js';
import { integerOption, invalidOption } from '../core/option-checks.js';
import { ClientContext, type ClientTlsOptions } from '../core/tls/client-context.js';
import { abortable } from './abortable.js';
import { canonicalAddress } from '../core/address-scope.js';
import type { Connection } from './connection.js';
import { defaultRoots } from './default-roots.js';
import type { Candidate } from './dial-order.js';
import { Dialer } from './dialer.js';
import { checkPath, findEnd, usableInterfaces } from './local-ends.js';
import { keyLogger, traceFactory } from './logs.js';
import { nodePlatform } from './node-platform.js';
import { hostOption, type TransportOptions } from './options.js';
import { checkExpressible, type PathOptions } from './path.js';
import type { Platform } from './platform.js';
import { prepare } from './rehearsal.js';

export interface ConnectOptions extends TransportOptions, ClientTlsOptions {
  /** A name or an IP address. The default is `localhost`. */
  host?: string;
  port: number;
  /** The default is one path on each usable interface, following them as they come and go. */
  paths?: readonly PathOptions[];
  /** Aborts the attempt. It has no effect on the connection afterwards. */
  signal?: AbortSignal;
}

/** Resolves when the handshake is complete, or at once if 0-RTT data can be sent. */
export async function connect(options: ConnectOptions): Promise<Connection> {
  const { platform = nodePlatform, signal } = options;
  const host = hostOption(options.host ?? 'localhost');
  const port = integerOption('port', options.port, 1, 65535);
  const paths = options.paths && pathsOption(options.paths);
  for (const path of paths ?? []) checkPath(path, platform.interfaces());
  const config = resolveConfig(options);
  for (const path of paths ?? []) checkExpressible(path, config.dialects);
  const tls = new ClientContext(options, host, defaultRoots);
  const logs = { onKeyLog: keyLogger(options), createTrace: traceFactory(options, 'client', platform) };
  const name = formatAddress({ address: printable(host), port });

  const candidates = await abortable<Candidate[]>(signal, (resolve, reject) => {
    findCandidates(platform, host, port, paths).then(resolve, reject);
    return undefined;
  });
  if (candidates.length === 0) {
    throw new QuicError(
      'ERR_QUIC_UNREACHABLE',
      `cannot reach ${name}: ${paths ? 'none of the given paths' : 'no interface'} leads there`,
    );
  }
  const setup = {
    ...logs,
    platform,
    config,
    tls,
    name,
    paths,
    environment: platform.environment,
    prepare: () => prepare(tls),
  };
  return abortable(signal, (resolve, reject) => {
    const dialer = new Dialer(setup, candidates, resolve, reject);
    return () => dialer.stop();
  });
}

function pathsOption(paths: readonly PathOptions[]): PathOptions[] {
  const list: unknown = paths;
  if (!Array.isArray(list) || list.length === 0 || !list.every((path) => typeof path === 'object' && path !== null))
    throw invalidOption('paths', 'left out, or a list of objects such as { interface: "wlan0" }');
  return paths.map((path) => ({ ...path }));
}

/** The first address of each family. */
async function resolveHost(platform: Platform, host: string): Promise<string[]> {
  if (isAddress(host)) return [canonicalAddress(host)];
  try {
    const addresses = (await platform.lookup(host)).map(canonicalAddress);
    return addresses.filter(
      (address, index) => addresses.findIndex((each) => isIPv6(each) === isIPv6(address)) === index,
    );
  } catch (cause) {
    const { code = 'ENOTFOUND' } = cause as NodeJS.ErrnoException;
    throw new QuicError(code, `cannot find the address of ${printable(host)} (${code})`, { cause });
  }
}

/** The ways to try, best first: each link with each address in turn, the routing table's choice first, backups last. */
async function findCandidates(
  platform: Platform,
  host: string,
  port: number,
  paths: readonly PathOptions[] | undefined,
): Promise<Candidate[]> {
  const addresses = await resolveHost(platform, host);
  const interfaces = platform.interfaces();
  const toCandidate = async (options: PathOptions, address: string): Promise<Candidate[]> => {
    const remote = { address: canonicalAddress(options.remoteAddress ?? address), port: options.remotePort ?? port };
    const end = await findEnd(platform, options, remote.address, interfaces);
    return end ? [{ options, end, remote, server: { address, port } }] : [];
  };
  const onLinks = async (links: readonly PathOptions[]): Promise<Candidate[]> =>
    (await Promise.all(links.flatMap((link) => addresses.map((address) => toCandidate(link, address))))).flat();

  if (paths) return onLinks(paths.toSorted((a, b) => Number(a.status === 'backup') - Number(b.status === 'backup')));
  const routed = (await onLinks([{}])).map((candidate) => {
    const { interface: name } = candidate.end;
    const isLink = name !== undefined && usableInterfaces(interfaces, candidate.remote.address).includes(name);
    return isLink ? { ...candidate, options: { interface: name } } : candidate;
  });
  const others = addresses.flatMap((address) =>
    usableInterfaces(interfaces, address)
      .filter((name) => !routed.some(({ end, remote }) => end.interface === name && remote.address === address))
      .map((name) => toCandidate({ interface: name }, address)),
  );
  return [...routed, ...(await Promise.all(others)).flat()];
}

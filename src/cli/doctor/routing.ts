/** What Linux would do with a packet, from `ip`. These are questions to the kernel: nothing is sent or changed. */
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';

export interface Device {
  readonly ifindex: number;
  readonly ifname: string;
  readonly flags: readonly string[];
  readonly linkinfo?: { readonly info_kind?: string };
}

export interface Route {
  readonly dev?: string;
  readonly gateway?: string;
}

export interface Routing {
  /** Those that are down too. */
  readonly devices: readonly Device[];
  /** The route of a socket that is bound to the address, and perhaps to a device. */
  route(source: string, destination: string, device?: string): Route | undefined;
  /** Whether the device drops what comes from an address that it would not be used to reach (RFC 3704, section 2.2). */
  filtersStrictly(device: string): boolean;
}

const STRICT_FILTER = 1;

function ip(...args: string[]): unknown[] | undefined {
  const env = { ...process.env, PATH: `${process.env.PATH ?? ''}:/usr/sbin:/sbin` };
  const { status, stdout } = spawnSync('ip', ['-json', ...args], { env, encoding: 'utf8', maxBuffer: Infinity });
  try {
    return status === 0 ? (JSON.parse(stdout) as unknown[]) : undefined;
  } catch {
    return undefined; // An old release, which prints text.
  }
}

function filterMode(device: string): number {
  try {
    return Number(readFileSync(`/proc/sys/net/ipv4/conf/${device}/rp_filter`, 'utf8'));
  } catch {
    return 0;
  }
}

/** Undefined on other systems, and without iproute2. */
export function readRouting(): Routing | undefined {
  const devices = process.platform === 'linux' ? (ip('-details', 'link') as Device[] | undefined) : undefined;
  return (
    devices && {
      devices,
      route(source, destination, device) {
        const question = ['route', 'get', destination, 'from', source, ...(device ? ['oif', device] : [])];
        // Where a device has no route, the kernel takes the destination for a neighbour. Only `fibmatch` shows that.
        return ip(...question, 'fibmatch') && (ip(...question)?.[0] as Route | undefined);
      },
      filtersStrictly: (device) => Math.max(filterMode('all'), filterMode(device)) === STRICT_FILTER,
    }
  );
}

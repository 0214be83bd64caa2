/** Whether a client would use each interface, and what keeps it from working. */
import { isIPv6 } from '../../core/address.js';
import { addressScope } from '../../core/address-scope.js';
import { isLocal, namedEnd } from '../../runtime/local-ends.js';
import type { InterfaceAddress } from '../../runtime/platform.js';
import { quote } from '../serve/announcement.js';
import type { Finding } from './finding.js';
import type { Device, Route, Routing } from './routing.js';

export interface Situation {
  readonly interfaces: readonly InterfaceAddress[];
  readonly routing: Routing | undefined;
  /** Whether sockets can be bound to a device, as the addon's can. */
  readonly bindsDevices: boolean;
  /** An address of each family, and what to call them. */
  readonly destinations: readonly string[];
  readonly destinationName: string;
}

type Verdict = Omit<Finding, 'subject'>;

/** Plus an interface's index, a number that no other route or table is likely to have. */
const SPARE_NUMBER = 4400;

export function examineInterfaces(situation: Situation): Finding[] {
  const { interfaces, routing } = situation;
  const names = new Set([
    ...interfaces.map(({ name }) => name),
    ...(routing?.devices ?? []).map(({ ifname }) => ifname),
  ]);
  return [...names].flatMap((name) =>
    [examineInterface(name, situation)].flat().map((verdict) => ({ subject: name, ...verdict })),
  );
}

function unused(reason: string, remedy?: string[]): Verdict {
  return { verdict: '-', text: `not used: ${reason}`, remedy };
}

/** One verdict for each address family that it would be used with. */
function examineInterface(name: string, situation: Situation): Verdict | Verdict[] {
  const { interfaces, routing, destinations, destinationName } = situation;
  // An alias such as eth0:1 is a label on an address of eth0.
  const device = routing?.devices.find(({ ifname }) => ifname === name.split(':')[0]);
  const own = interfaces.filter((each) => each.name === name).map(({ address }) => address);
  if (device && !device.flags.includes('UP')) {
    // The kernel makes virtual devices that nobody has asked for.
    return unused('it is down', device.linkinfo?.info_kind ? [] : [`sudo ip link set dev ${quote(name)} up`]);
  }
  if (device?.flags.includes('NO-CARRIER')) return unused('it has no carrier: no cable, or no network joined');

  const isLoopback = own.some((address) => addressScope(address) === 'loopback');
  if (destinations.every((destination) => isLocal(destination, interfaces))) {
    const reason = 'the server is on this machine';
    return isLoopback ? { verdict: 'ok', text: `used: ${reason}` } : unused(reason);
  }
  const verdicts = destinations.flatMap((destination): Verdict | [] => {
    const source = namedEnd({ interface: name }, destination, interfaces)?.address;
    if (source === undefined) return [];
    if (routing && device) return examineRoute({ device, source, destination }, routing, situation);
    return { verdict: 'ok', text: `${source}: tried; checking its routes takes Linux and the ip command` };
  });
  if (verdicts.length > 0) return verdicts;
  if (isLoopback) return unused('it leads only to this machine');
  return unused(own.length > 0 ? `${own.join(', ')} cannot reach ${destinationName}` : 'it has no address');
}

interface Way {
  readonly device: Device;
  readonly source: string;
  readonly destination: string;
}

function examineRoute(way: Way, routing: Routing, { bindsDevices, destinationName }: Situation): Verdict {
  const { device, source, destination } = way;
  const name = device.ifname;
  const own = routing.route(source, destination, name);
  if (own?.dev !== name) {
    const text = `${source}: tried in vain, since no route to ${destinationName} leads through it`;
    // A bridge with no way out is there for containers or virtual machines.
    if (device.linkinfo?.info_kind === 'bridge') return { verdict: '-', text };
    const gateway = device.flags.includes('POINTOPOINT') ? undefined : 'GATEWAY';
    const advice = `# If it has a way out${gateway ? `, with its router's address for ${gateway}` : ''}:`;
    return { verdict: '-', text, remedy: [advice, defaultRoute(way, { gateway }, 'metric')] };
  }
  const usual = routing.route(source, destination)?.dev;
  if (usual !== name && !bindsDevices) {
    return {
      verdict: 'fix',
      text: `${source}: without the addon its packets ${usual ? `leave by ${usual}` : 'find no route'}`,
      remedy: [defaultRoute(way, own, 'table'), `${ipFor(way)} rule add from ${source} table ${numberFor(way)}`],
    };
  }
  if (usual !== name && !isIPv6(source) && routing.filtersStrictly(name)) {
    return {
      verdict: 'fix',
      text: `${source}: the strict reverse-path filter drops the answers that arrive on it`,
      // With slashes, a dot in the name stays a dot.
      remedy: [`sudo sysctl -w ${quote(`net/ipv4/conf/${name}/rp_filter`)}=2`],
    };
  }
  return { verdict: 'ok', text: `${source}: used${own.gateway ? `, through ${own.gateway}` : ''}` };
}

const ipFor = ({ source }: Way): string => (isIPv6(source) ? 'sudo ip -6' : 'sudo ip');
const numberFor = ({ device }: Way): number => SPARE_NUMBER + device.ifindex;

function defaultRoute(way: Way, { gateway }: Route, setApartBy: 'metric' | 'table'): string {
  const nextHop = `${gateway ? `via ${gateway} ` : ''}dev ${quote(way.device.ifname)}`;
  return `${ipFor(way)} route add default ${nextHop} ${setApartBy} ${numberFor(way)}`;
}

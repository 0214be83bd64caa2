import { isAddress, isIPv6 } from '../core/address.js';
import { DIALECTS } from '../core/dialects/index.js';
import type { DialectName } from '../index.js';
import { canonicalAddress } from '../core/address-scope.js';
import { nativeUdp } from '../runtime/fast-path.js';
import { usableInterfaces } from '../runtime/local-ends.js';
import { nodePlatform } from '../runtime/node-platform.js';
import { CLIENT_FLAGS, clientOptions, parseUrl } from './client.js';
import type { Command } from './command.js';
import { formatSection } from './doctor/finding.js';
import { examineInterfaces } from './doctor/interfaces.js';
import { examineMachine } from './doctor/machine.js';
import { probeServer } from './doctor/probes.js';
import { readRouting } from './doctor/routing.js';
import { errorCode, UsageError } from './errors.js';
import { FAR_ADDRESSES } from './serve/announcement.js';
import { withoutBrackets } from './values.js';

const flags = { cacert: CLIENT_FLAGS.cacert, pin: CLIENT_FLAGS.pin } as const;

export const command: Command<typeof flags> = {
  operands: ['[URL]'],
  flags,
  async run(operands, values) {
    const url = operands.map(parseUrl).at(0);
    if (!url && (values.cacert ?? values.pin) !== undefined) throw new UsageError('--cacert and --pin need a URL');
    const options = await clientOptions(values);
    const machine = `Node ${process.versions.node} on ${process.platform} ${process.arch}`;
    console.log(formatSection(machine, await examineMachine()));

    const interfaces = nodePlatform.interfaces();
    const destinations = url ? await addressesOf(withoutBrackets(url.hostname)) : FAR_ADDRESSES;
    const destinationName = url?.hostname ?? 'the Internet';
    const situation = { interfaces, routing: readRouting(), bindsDevices: nativeUdp !== undefined };
    console.log(`\n${formatSection('Interfaces', examineInterfaces({ ...situation, destinations, destinationName }))}`);
    if (!url) return;

    const names = new Set(destinations.flatMap((address) => usableInterfaces(interfaces, address)));
    const links = names.size > 0 ? [...names].map((name) => ({ interface: name })) : [{}];
    const dialect = Object.keys(DIALECTS) as DialectName[];
    const { findings, failure } = await probeServer(url, links, { ...options, dialect });
    console.log(`\n${formatSection(url.origin, findings)}`);
    if (failure !== undefined) throw new Error(failure);
  },
};

/** The first of each family, as a client takes them. */
async function addressesOf(host: string): Promise<string[]> {
  const all = isAddress(host)
    ? [host]
    : await nodePlatform.lookup(host).catch((cause: unknown) => {
        throw new Error(`cannot find the address of ${host} (${errorCode(cause) ?? 'ENOTFOUND'})`, { cause });
      });
  return [false, true].flatMap((wanted) => all.map(canonicalAddress).find((each) => isIPv6(each) === wanted) ?? []);
}

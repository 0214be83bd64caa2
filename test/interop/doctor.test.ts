// Each remedy is run as printed, and must make its finding go away.
import { expect, test } from 'vitest';
import { temporaryDirectory } from '../cli/command.js';
import { cannotRun, Machine, twoLinks } from './namespaces.js';

const inNamespaces = test.skipIf(cannotRun('ip link add one type veth peer name two'));
const NO_ADDON = { MPQUIC_NATIVE: '0' };

async function doctor(machine: Machine, args: string[] = [], variables = {}): Promise<string> {
  return (await machine.mpquic(['doctor', ...args], variables).outcome).stdout;
}

function applyRemedy(machine: Machine, report: string, subject: string): void {
  const [, remedy] = new RegExp(`^ {2}\\S+ +${subject} .*\\n((?: {9}.*\\n)+)`, 'm').exec(report)!;
  machine.sh(`sudo() { "$@"; }\n${remedy.replace('via GATEWAY', 'via 10.2.0.1')}`);
}

inNamespaces('doctor explains each interface, mends routes and filters, and sends nothing', async () => {
  const { client } = await twoLinks();
  client.sh(`ip link add unplugged type veth peer name off; ip link set unplugged up
    ip link add docker0 type bridge; ip addr add 172.17.0.1/16 dev docker0; ip link set docker0 up
    ip route del default via 10.2.0.1; echo 1 > /proc/sys/net/ipv4/conf/all/rp_filter`);
  let report = await doctor(client);
  expect(report).toMatch(/ok +dsl +10.1.0.2: used, through 10.1.0.1/);
  expect(report).toMatch(/unplugged +not used: it has no carrier/);
  expect(report).toMatch(/off +not used: it is down/);
  expect(report).toMatch(/docker0 +(172.17.0.1: tried in vain|not used).*\n(?! {9})/);
  expect(report).toMatch(/lte +10.2.0.2: tried in vain, since no route to the Internet/);

  applyRemedy(client, report, 'lte');
  expect((report = await doctor(client))).toMatch(/fix +lte .*reverse-path filter/);
  applyRemedy(client, report, 'lte');
  expect(await doctor(client)).toMatch(/ok +lte +10.2.0.2: used, through 10.2.0.1/);

  expect((report = await doctor(client, [], NO_ADDON))).toMatch(
    /fix +lte .*its packets leave by dsl\n.*\n.*ip rule add/,
  );
  applyRemedy(client, report, 'lte');
  expect(await doctor(client, [], NO_ADDON)).toMatch(/ok +lte +10.2.0.2: used/);
  expect(client.sh('grep Udp: /proc/net/snmp')).toMatch(/^Udp: 0 0 0 0 /m);
});

inNamespaces('doctor gives RTT, MTU and dialect for each link, and names the one that is dead', async () => {
  const { client, router } = await twoLinks();
  client.wire('dead', '10.3.0.2', router, '10.3.0.1');
  client.sh('ip route add default via 10.3.0.1 metric 300');
  // The client's own interface does not show the narrow link.
  router.sh('ip addr add 198.51.100.1/32 dev lo; ip link set lte mtu 1340; ip route add blackhole 10.3.0.2');
  const [, pin] = await router.mpquic(['serve', temporaryDirectory()]).printed(/--pin (\w+)/);

  const { status, stdout } = await client.mpquic(['doctor', 'https://198.51.100.1:4433', '--pin', pin]).outcome;
  expect(stdout).toMatch(/ok +dsl +RTT [\d.]+ ms, MTU 1500, dialect ietf/);
  expect(stdout).toMatch(/ok +lte +RTT [\d.]+ ms, MTU 13[34]\d, dialect ietf/);
  expect(stdout).toMatch(/fix +dead +no answer from 198.51.100.1:4433.*\n.*UDP port 4433/);
  expect(stdout).toMatch(/ok +multipath +a second path works, on lte/);
  expect(status).toBe(0);
});

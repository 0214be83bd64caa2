// Three servers behind the rule set of docs/deployment.md, exactly as it is printed there.
import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { createCertificate } from '../../src/index.js';
import { sha256, temporaryDirectory } from '../cli/command.js';
import { cannotRun, Machine, twoLinks } from './namespaces.js';

const MANUAL = readFileSync(new URL('../../docs/deployment.md', import.meta.url), 'utf8');
const RULES = /```nft\n(.*?)```/s.exec(MANUAL)![1];
const TAKE_OUT_THIRD = /```sh\n(nft -f - .*?)```/s.exec(MANUAL)![1];
const CLIENT = fileURLToPath(new URL('balancer-client.js', import.meta.url));
const PUBLIC = '198.51.100.1';
const NAMES = ['1', '2', '3'];
const FILE = randomBytes(1_000_000);

interface Download {
  server: string;
  sha256?: string;
  pathBytes?: number[];
  error?: string;
}

async function startPool() {
  const { client, router } = await twoLinks();
  const directory = temporaryDirectory();
  const { cert, key, pin } = await createCertificate();
  const [pem, keys] = ['identity.pem', 'keys.json'].map((name) => join(directory, name));
  writeFileSync(pem, cert + key);
  router.sh(`ip addr add ${PUBLIC}/32 dev lo
    ip link add pool type bridge; ip addr add 10.0.0.254/24 dev pool; ip link set pool up
    for link in dsl lte; do tc qdisc add dev $link root tbf rate 100mbit burst 100kb latency 50ms; done`);
  router.sh('nft -f -', RULES);
  const servers = NAMES.map(async (name) => {
    const machine = await Machine.create();
    router.sh(
      `ip link add s${name} type veth peer name eth0 netns ${machine.pid}; ip link set s${name} master pool up`,
    );
    machine.sh(`ip addr add 10.0.0.${name}/24 dev eth0; ip link set eth0 up; ip route add default via 10.0.0.254`);
    const root = join(directory, name);
    mkdirSync(root);
    writeFileSync(join(root, 'name'), name);
    writeFileSync(join(root, 'file'), FILE);
    const flags = ['--port', '443', '--cert', pem, '--key', pem, '--shared-keys', keys, '--server-id', name];
    const server = machine.mpquic(['serve', root, ...flags, '--workers', name === '1' ? '2' : '1']);
    await server.printed(/--pin/);
    return server;
  });
  const download = (count: number) => {
    const { printed } = client.start([process.execPath, CLIENT, PUBLIC, pin, String(count)]);
    return { printed, results: async () => JSON.parse((await printed(/\[.*\]\n/))[0]) as Download[] };
  };
  return { client, router, pin, servers: await Promise.all(servers), download };
}

const countsByServer = (all: Download[]) => NAMES.map((name) => all.filter(({ server }) => server === name).length);
const lesserPathBytes = ({ pathBytes = [] }: Download) => (pathBytes.length === 2 ? Math.min(...pathBytes) : 0);

test.skipIf(cannotRun('nft list ruleset && tc qdisc add dev lo root tbf rate 1mbit burst 10kb latency 1ms'))(
  'behind nftables, downloads use both paths and spread over three servers, and stopping one harms only its own',
  async ({ annotate }) => {
    const { client, router, pin, servers, download } = await startPool();
    const all = await download(100).results();
    expect(all.map((each) => each.error ?? each.sha256)).toEqual(Array(100).fill(sha256(FILE)));
    const leastBytes = Math.min(...all.map(lesserPathBytes));
    await annotate(`by server: ${countsByServer(all).join(', ')}; least on a path: ${leastBytes} bytes`);
    // Well above what validation and MTU probes take. The share itself depends on the load of the machine.
    expect(leastBytes).toBeGreaterThan(10_000);
    for (const count of countsByServer(all)) expect(count).toBeGreaterThan(12);

    const second = download(60);
    await second.printed(/under way/);
    servers[2].child.kill('SIGKILL');
    router.sh(TAKE_OUT_THIRD);
    const [during, after] = await Promise.all([second.results(), download(10).results()]);
    const harmed = during.filter((each) => each.sha256 !== sha256(FILE));
    await annotate(`by server: ${countsByServer(during).join(', ')}; harmed: ${countsByServer(harmed).join(', ')}`);
    expect(new Set(harmed.map(({ server }) => server))).toEqual(new Set(['3']));
    expect(after.map((each) => each.error ?? each.sha256)).toEqual(Array(10).fill(sha256(FILE)));

    const overTcp = `require('https').get('https://${PUBLIC}/name', { rejectUnauthorized: false }, (r) => r.pipe(process.stdout))`;
    expect((await client.start([process.execPath, '-e', overTcp]).outcome).stdout).toMatch(/^[12]$/);

    // The control: a balancer that goes by the address, here one server for each link.
    router.sh(`nft flush chain ip mpquic choose
      nft add rule ip mpquic choose ip daddr set ip saddr map { 10.1.0.2 : 10.0.0.1, 10.2.0.2 : 10.0.0.2 }`);
    const { stdout } = await client.mpquic(['doctor', `https://${PUBLIC}`, '--pin', pin]).outcome;
    expect(stdout).toMatch(/fix +multipath +a second path, on lte, .*\n.*--server-id/);
  },
);

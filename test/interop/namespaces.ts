// Networks for one test. Each namespace lives as long as a process that holds it, so none can be left behind.
// They need root: in a user namespace, Linux does not let nftables rewrite addresses.
import { execFileSync, spawnSync } from 'node:child_process';
import { launch, MAIN } from '../cli/command.js';

const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
const HOLD = ['--net', 'sh', '-c', 'ip link set lo up && echo ready && exec cat'];

/** For `skipIf`. In CI, as root, nothing is skipped. */
export function cannotRun(script: string): boolean {
  if (process.getuid?.() !== 0) return true;
  return !process.env.CI && spawnSync('unshare', ['--net', 'sh', '-c', script], { env }).status !== 0;
}

export class Machine {
  private constructor(readonly pid: number) {}

  static async create(): Promise<Machine> {
    const holder = launch('unshare', HOLD, { env });
    await holder.printed(/ready/);
    return new Machine(holder.child.pid!);
  }

  private get entry(): string[] {
    return ['--target', String(this.pid), '--net'];
  }

  sh(script: string, input?: string): string {
    return execFileSync('nsenter', [...this.entry, 'sh', '-ec', script], { env, input, encoding: 'utf8' });
  }

  start(words: string[], variables: NodeJS.ProcessEnv = {}) {
    return launch('nsenter', [...this.entry, ...words], { env: { ...env, ...variables } });
  }

  mpquic(args: string[], variables?: NodeJS.ProcessEnv) {
    return this.start([process.execPath, MAIN, ...args], variables);
  }

  /** Both ends get the name, and an address in one /24. */
  wire(name: string, address: string, other: Machine, otherAddress: string): void {
    this.sh(`ip link add ${name} type veth peer name ${name} netns ${other.pid}`);
    this.sh(`ip addr add ${address}/24 dev ${name}; ip link set ${name} up`);
    other.sh(`ip addr add ${otherAddress}/24 dev ${name}; ip link set ${name} up`);
  }
}

/** A client with two links, `dsl` and `lte`, and the router at their far ends. */
export async function twoLinks(): Promise<{ client: Machine; router: Machine }> {
  const router = await Machine.create();
  const client = await Machine.create();
  const unfiltered = 'for each in all default; do echo 0 > /proc/sys/net/ipv4/conf/$each/rp_filter; done';
  router.sh(`${unfiltered}; echo 1 > /proc/sys/net/ipv4/ip_forward`);
  client.sh(unfiltered);
  client.wire('dsl', '10.1.0.2', router, '10.1.0.1');
  client.wire('lte', '10.2.0.2', router, '10.2.0.1');
  client.sh('ip route add default via 10.1.0.1 metric 100; ip route add default via 10.2.0.1 metric 200');
  return { client, router };
}

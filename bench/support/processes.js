import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { setTimeout as sleep } from 'node:timers/promises';

export const MPQUIC = [process.execPath, fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))];

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Starts a program and follows its peak resident memory. */
export function start([command, ...args], { env, stdout = 'ignore' } = {}) {
  const path = `${process.env.PATH}:/usr/sbin:/sbin`;
  const child = spawn(command, args, {
    env: { ...process.env, PATH: path, ...env },
    stdio: ['ignore', stdout, 'pipe'],
  });
  const run = { child, peakMB: 0, errors: '' };
  child.stderr.on('data', (text) => (run.errors = `${run.errors}${text}`.slice(-2000)));
  const sample = () => {
    try {
      const kB = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))?.[1] ?? 0;
      run.peakMB = Math.max(run.peakMB, (kB * 1024) / 1e6);
    } catch {
      // It has just ended.
    }
  };
  const timer = setInterval(sample, 50);
  run.ended = once(child, 'close').finally(() => clearInterval(timer));
  run.stop = () => {
    sample();
    child.kill('SIGKILL');
    return run.ended;
  };
  return run;
}

/** Resolves when a socket of this network namespace is bound to the port. */
export async function untilListening(port, protocol = 'udp') {
  const hex = `:${port.toString(16).toUpperCase().padStart(4, '0')} `;
  for (let tries = 0; tries < 200; tries++) {
    if (readFileSync(`/proc/net/${protocol}`, 'utf8').includes(hex)) return;
    await sleep(25);
  }
  throw new Error(`nothing listens on port ${port}`);
}

/** Runs this script again in a network namespace of its own, whose loopback has Ethernet's MTU. Linux only. */
export function moveToPrivateLoopback() {
  if (process.env.MPQUIC_BENCH_NAMESPACE) return;
  const script = 'PATH=$PATH:/usr/sbin:/sbin; ip link set lo up mtu 1500 && exec "$@"';
  const { status, error } = spawnSync(
    'unshare',
    ['--map-root-user', '--net', 'sh', '-c', script, 'sh', ...process.argv],
    {
      env: { ...process.env, MPQUIC_BENCH_NAMESPACE: '1' },
      stdio: 'inherit',
    },
  );
  if (error) console.error(`This benchmark needs Linux with unshare and ip: ${error.message}`);
  process.exit(status ?? 1);
}

import { fork } from 'node:child_process';
import { once } from 'node:events';

/** Runs the script again as a child in a role. `ask` sends it a message and resolves with its answer. */
export function startEnd(role, execArgv = []) {
  const child = fork(process.argv[1], ['--role', role], { execArgv: [...process.execArgv, ...execArgv] });
  const died = once(child, 'exit').then(([status]) => `the ${role} has ended with status ${status}`);
  return {
    async ask(name, ...args) {
      child.send({ name, args });
      const answer = await Promise.race([once(child, 'message'), died]);
      if (typeof answer === 'string') throw new Error(answer);
      return answer[0].value;
    },
    /** Resolves once the child has ended by itself, which an open handle would prevent. */
    release: () => (child.disconnect(), died),
    stop: () => (child.kill('SIGKILL'), died),
  };
}

/** In a child, answers its parent with the methods of its role and returns true. */
export function playRole(roles) {
  if (process.argv[2] !== '--role') return false;
  const methods = roles[process.argv[3]]();
  process.on('message', async ({ name, args }) => process.send({ value: await methods[name](...args) }));
  return true;
}

/** What the process holds after collecting its garbage. Needs --expose-gc. */
export async function memory() {
  for (let round = 0; round < 3; round++) {
    globalThis.gc();
    await new Promise((resolve) => setTimeout(resolve, 100));
  }
  const { heapUsed, external, rss } = process.memoryUsage();
  return { liveBytes: heapUsed + external, residentBytes: rss };
}

export function cpuMs() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Paths over loopback, each from an address of its own. */
export const loopbackPaths = (count) =>
  Array.from({ length: count }, (_, index) => ({ localAddress: `127.0.0.${index + 1}` }));

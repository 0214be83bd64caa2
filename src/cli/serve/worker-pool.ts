import type { Worker } from 'node:cluster';
import { closeSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { isIPv6, type SocketAddress } from '../../core/address.js';
import type { UdpAddon } from '../../runtime/native/addon.js';
import { bindSharedPort } from '../../runtime/native/shared-port.js';
import { nodePlatform } from '../../runtime/node-platform.js';
import { ServerSockets } from '../../runtime/server-sockets.js';
import { attempt, describeError } from '../errors.js';
import type { Listening, ServerOptions } from './deployment.js';
import { WORKER_VARIABLE, type Order, type Report } from './worker.js';

/** A worker that cannot start must not take a core with its attempts. */
const RESTART_DELAY_MS = 1000;
/** The descriptor of a worker's socket, after the three standard ones and the channel. */
const WORKER_FD = 4;

/**
 * The first process under `--workers`. It holds a UDP socket for each worker without reading it, so that one which dies
 * can be replaced while the others' packets still find them. `node:cluster` shares out TCP.
 */
export class WorkerPool implements Listening {
  /** Each worker, and whether it has come to listen. */
  private readonly workers = new Map<Worker, boolean>();
  private readonly exits = new Set<Promise<unknown>>();
  private state: 'starting' | 'running' | 'stopping' = 'starting';

  private constructor(
    private readonly bound: SocketAddress,
    private readonly fds: number[],
    private readonly options: ServerOptions,
  ) {}

  static async start(udp: UdpAddon, count: number, options: ServerOptions): Promise<WorkerPool> {
    const bound = await findFreeAddress(options);
    const fds = attempt('cannot share the port among workers', () => bindSharedPort(udp, bound, count));
    const pool = new WorkerPool(bound, fds, { ...options, host: options.host && bound.address, port: bound.port });
    try {
      await Promise.all(fds.map((_, index) => pool.launch(index)));
    } catch (error) {
      await pool.destroy();
      throw error;
    }
    pool.state = 'running';
    return pool;
  }

  address(): AddressInfo {
    return { ...this.bound, family: isIPv6(this.bound.address) ? 'IPv6' : 'IPv4' };
  }

  close({ signal }: { signal: AbortSignal }): Promise<void> {
    signal.addEventListener('abort', () => void this.destroy());
    return this.stop('close');
  }

  destroy(): Promise<void> {
    return this.stop('destroy');
  }

  private async stop(order: Order): Promise<void> {
    this.state = 'stopping';
    for (const [worker, isListening] of this.workers) {
      if (isListening) worker.send(order);
      else worker.process.kill('SIGKILL');
    }
    await Promise.all(this.exits);
    for (const fd of this.fds.splice(0)) closeSync(fd);
  }

  /** Resolves when the worker listens. */
  private launch(index: number): Promise<void> {
    // Loading it takes time that a single process need not spend.
    const cluster = process.getBuiltinModule('node:cluster') as unknown as typeof import('node:cluster').default;
    cluster.setupPrimary({ serialization: 'advanced', stdio: [0, 1, 2, 'ipc', this.fds[index]] });
    const worker = cluster.fork({ [WORKER_VARIABLE]: String(index) });
    const place = { index, count: this.fds.length, fd: WORKER_FD };
    this.workers.set(worker, false);
    // A message to a worker that has just died fails, which its end explains better.
    worker.on('error', () => undefined);

    return new Promise((resolve, reject) => {
      let failure: string | undefined;
      worker.on('message', (report: Report) => {
        if (report === 'started') {
          worker.send({ ...this.options, worker: place } satisfies ServerOptions);
        } else if (report === 'listening') {
          if (this.workers.has(worker)) this.workers.set(worker, true);
          resolve();
        } else {
          ({ failure } = report);
          worker.process.kill('SIGKILL');
        }
      });
      const exit = new Promise((done) => worker.process.once('close', done)).then(() => {
        const { exitCode, signalCode } = worker.process;
        const error = new Error(failure ?? `worker ${index} ended with ${signalCode ?? `status ${exitCode ?? ''}`}`);
        const hadListened = this.workers.get(worker);
        this.workers.delete(worker);
        this.exits.delete(exit);
        reject(error);
        if (this.state === 'running' || (this.state === 'starting' && hadListened)) this.replace(index, error);
      });
      this.exits.add(exit);
    });
  }

  private replace(index: number, cause: Error): void {
    console.error(`mpquic: ${describeError(cause)}; starting another worker`);
    setTimeout(() => {
      if (this.state !== 'stopping') this.launch(index).catch(() => undefined);
    }, RESTART_DELAY_MS);
  }
}

/** Shared sockets would join those of another server on the port, so an ordinary one shows first that it is free. */
async function findFreeAddress({ host, port }: ServerOptions): Promise<SocketAddress> {
  const sockets = new ServerSockets(nodePlatform, { onArrival: () => undefined, onBatchEnd: () => undefined });
  await sockets.listen(host, port);
  sockets.close();
  return sockets.address;
}

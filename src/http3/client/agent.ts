import { QuicError } from '../../index.js';
import { cutOffOnAbort } from '../cut-off.js';
import { invalidArgument } from '../errors.js';
import { MAX_TICKETS } from '../limits.js';
import { connect, type ClientOptions, type ClientSession } from './client-session.js';

export interface AgentOptions extends Omit<ClientOptions, 'host' | 'port' | 'authority' | 'session' | 'signal'> {
  /** How long a connection with no request is kept for the next. 30 s by default. */
  idleSessionTimeoutMs?: number;
}

const IDLE_SESSION_TIMEOUT_MS = 30_000;

interface Pooled {
  readonly ready: Promise<ClientSession>;
  readonly dialling: AbortController;
  session: ClientSession | undefined;
  waiterCount: number;
}

/** Keeps one connection to each origin, and resumes it when it has closed. Idle ones do not keep the process alive. */
export class Agent {
  private readonly pool = new Map<string, Pooled>();
  /** Also those that are draining, and have left the pool. */
  private readonly sessions = new Set<ClientSession>();
  private readonly tickets = new Map<string, Buffer>();

  constructor(private readonly options: AgentOptions = {}) {}

  /** The session for a URL's origin, connecting if there is none that takes requests. */
  async session(url: string | URL, { signal }: { signal?: AbortSignal } = {}): Promise<ClientSession> {
    const target = typeof url === 'string' ? new URL(url) : url;
    if (target.protocol !== 'https:') throw invalidArgument(`HTTP/3 needs an https: URL, not ${target.protocol}`);
    signal?.throwIfAborted();
    const { origin } = target;
    let pooled = this.pool.get(origin);
    if (!pooled || pooled.session?.closed || pooled.dialling.signal.aborted) {
      pooled = this.dial(target);
      this.pool.set(origin, pooled);
    }
    return pooled.session ?? waitFor(pooled, signal);
  }

  /** Closes each connection when its requests are over, or when `signal` aborts. The agent can be used again. */
  close({ signal }: { signal?: AbortSignal } = {}): Promise<void> {
    const dialled = Promise.allSettled([...this.pool.values()].map(({ ready }) => ready));
    const closed = dialled.then(() => Promise.all([...this.sessions].map((session) => session.close())));
    return cutOffOnAbort(closed, signal, () => this.destroy());
  }

  /** Closes every connection now. */
  destroy(): void {
    for (const { session, dialling } of this.pool.values()) {
      if (!session) dialling.abort(new QuicError('ERR_QUIC_CLOSED', 'the agent was destroyed'));
    }
    for (const session of this.sessions) session.destroy();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  private dial({ origin, host, hostname, port }: URL): Pooled {
    const dialling = new AbortController();
    // A ticket that is used twice links the two connections (RFC 8446, appendix C.4).
    const ticket = this.tickets.get(origin);
    this.tickets.delete(origin);
    const ready = connect({
      ...this.options,
      host: hostname,
      port: port ? Number(port) : undefined,
      authority: host,
      session: ticket,
      signal: dialling.signal,
    });
    const pooled: Pooled = { ready, dialling, session: undefined, waiterCount: 0 };
    const forget = (): void => {
      if (this.pool.get(origin) === pooled) this.pool.delete(origin);
    };
    ready.then((session) => {
      pooled.session = session;
      this.sessions.add(session);
      session.connection.on('session', (fresh) => this.keepTicket(origin, fresh));
      session.once('close', () => {
        this.sessions.delete(session);
        forget();
      });
      manageIdleness(session, this.options.idleSessionTimeoutMs ?? IDLE_SESSION_TIMEOUT_MS);
    }, forget);
    return pooled;
  }

  private keepTicket(origin: string, ticket: Buffer): void {
    if (this.tickets.set(origin, ticket).size <= MAX_TICKETS) return;
    const [oldest] = this.tickets.keys();
    this.tickets.delete(oldest);
  }
}

/** A handshake is shared, so it is given up only when all who wait for it have. */
async function waitFor(pooled: Pooled, signal: AbortSignal | undefined): Promise<ClientSession> {
  pooled.waiterCount++;
  if (!signal) return pooled.ready;
  const settled = new AbortController();
  const aborted = new Promise((resolve) => signal.addEventListener('abort', resolve, { signal: settled.signal }));
  await Promise.race([pooled.ready, aborted]).finally(() => settled.abort());
  if (signal.aborted && --pooled.waiterCount === 0 && !pooled.session) pooled.dialling.abort(signal.reason);
  signal.throwIfAborted();
  return pooled.ready;
}

/** Holds the process only while something waits for the connection, and closes it when it has long been unused. */
function manageIdleness(session: ClientSession, timeoutMs: number): void {
  const { connection } = session;
  let isReferenced = true;
  let timer: { cancel(): void } | undefined;
  session.activityListener = () => {
    // Someone may be waiting in `close`.
    const isAwaited = session.isAwaited || (session.closed && session.isIdle);
    if (isAwaited && !isReferenced) connection.ref();
    if (!isAwaited && isReferenced) connection.unref();
    isReferenced = isAwaited;
    timer?.cancel();
    const mayExpire = session.isIdle && !session.closed && timeoutMs < Infinity;
    timer = mayExpire ? connection.clock.setTimer(timeoutMs, () => void session.close()) : undefined;
  };
  session.once('close', () => timer?.cancel());
  session.activityListener();
}

import type { OutgoingHttpHeaders } from 'node:http';
import type { ClientSession, ClientStream, RequestOptions } from '../../http3/index.js';
import { QuicError, type Clock, type Timer } from '../../index.js';
import { codeOf, denied, isDenial, refusalOf } from '../errors.js';
import { MAX_REQUEST_ATTEMPTS, RELAY_WAIT_MS } from '../limits.js';
import { formatTarget, type Target } from '../target.js';

export interface FlowRequest {
  readonly target: Target;
  readonly options: RequestOptions;
  readonly signal?: AbortSignal;
  /** Gets the stream as soon as the request is made, and again if it has to be made once more. */
  onRequest?(stream: ClientStream): void;
}

interface Pending {
  readonly request: FlowRequest;
  settle(outcome: ClientStream | Error): void;
  stream?: ClientStream;
  timer?: Timer;
  attempts: number;
}

/**
 * Asks the relay for flows. A request waits while the relay is out of reach, and moves to the next session if its own
 * is lost before the answer. That is safe because no byte of a TCP flow is sent before the answer.
 */
export class FlowOpener {
  private readonly pending = new Set<Pending>();
  private failure: Error | undefined;

  constructor(
    private readonly uplink: { readonly session: ClientSession | undefined; readonly lastError: Error | undefined },
    private readonly headers: OutgoingHttpHeaders,
    private readonly clock: Clock,
  ) {}

  /** Resolves when the relay has accepted the flow. */
  open(request: FlowRequest): Promise<ClientStream> {
    const { signal } = request;
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      if (this.failure) throw this.failure;
      const onAbort = (): void => fail(signal?.reason as Error);
      const end = (): void => {
        this.pending.delete(pending);
        pending.timer?.cancel();
        signal?.removeEventListener('abort', onAbort);
      };
      const fail = (error: Error): void => {
        end();
        pending.stream?.destroy();
        reject(error);
      };
      const settle = (outcome: ClientStream | Error): void => {
        if (outcome instanceof Error) {
          fail(outcome);
          return;
        }
        end();
        resolve(outcome);
      };
      const pending: Pending = { request, settle, attempts: 0 };
      this.pending.add(pending);
      signal?.addEventListener('abort', onAbort);
      this.limitWait(pending);
      if (this.uplink.session) this.send(pending, this.uplink.session);
    });
  }

  onUp(session: ClientSession): void {
    for (const pending of this.pending) if (pending.stream?.session !== session) this.send(pending, session);
  }

  close(error: Error): void {
    this.failure ??= error;
    for (const pending of this.pending) pending.settle(error);
  }

  /** A relay that is in reach answers by itself in time. */
  private limitWait(pending: Pending): void {
    pending.timer = this.clock.setTimer(RELAY_WAIT_MS, () => {
      const { session, lastError: cause } = this.uplink;
      if (session && pending.stream?.destroyed === false) {
        this.limitWait(pending);
        return;
      }
      const message = `${formatTarget(pending.request.target)}: no connection to the relay`;
      pending.settle(new QuicError('ERR_TUNNEL_OFFLINE', cause ? `${message}: ${cause.message}` : message, { cause }));
    });
  }

  private send(pending: Pending, session: ClientSession): void {
    const { request } = pending;
    const headers = { ...request.options.headers, ...this.headers };
    pending.stream?.destroy();
    pending.attempts++;
    const stream = (pending.stream = session.request({ ...request.options, headers }));
    const isCurrent = (): boolean => pending.stream === stream && this.pending.has(pending);
    request.onRequest?.(stream);
    stream.response.then(
      (response) => {
        if (!isCurrent()) return;
        if (response.status < 300) {
          pending.settle(stream);
          return;
        }
        pending.settle(
          isDenial(response.status) ? denied(headers) : refusalOf(response.status, response.headers, request.target),
        );
      },
      (error: unknown) => {
        const mayRetry = session.closed || codeOf(error) === 'ERR_HTTP3_REJECTED';
        if (isCurrent() && !(mayRetry && pending.attempts < MAX_REQUEST_ATTEMPTS)) pending.settle(error as Error);
      },
    );
  }
}

import type { IncomingHttpHeaders } from 'node:http';
import { certificatePin, QuicError, type Connection, type Timer } from '../../index.js';
import type { Session } from '../../http3/index.js';
import { invalidOption } from '../errors.js';
import {
  AUTHENTICATION_TIMEOUT_MS,
  CONNECTION_WINDOW_BYTES,
  MAX_DENIALS,
  MAX_MAX_FLOWS,
  SPARE_STREAMS,
} from '../limits.js';
import { tokenVerifier } from '../token.js';

interface Visit {
  readonly session: Session;
  /** Whose flows these are: a certificate's key, or else the one token. */
  readonly client: string;
  readonly deadline: Timer;
  isAdmitted: boolean;
  denials: number;
}

export interface AdmissionListener {
  onAdmitted(connection: Connection): void;
  onDenied(error: QuicError, connection: Connection): void;
}

/** Who may use a relay, and for how many flows. TLS has checked the client's certificate, if one is required. */
export class Admission {
  private readonly hasToken: (headers: IncomingHttpHeaders) => boolean;
  private readonly visits = new WeakMap<Connection, Visit>();
  private readonly flowCounts = new Map<string, number>();

  constructor(
    token: string | undefined,
    private readonly maxFlows: number,
    private readonly listener: AdmissionListener,
  ) {
    if (!Number.isInteger(maxFlows) || maxFlows < 1 || maxFlows > MAX_MAX_FLOWS)
      throw invalidOption(`maxFlows must be a whole number from 1 to ${MAX_MAX_FLOWS}`);
    this.hasToken = token === undefined ? () => true : tokenVerifier(token);
  }

  onSession(session: Session): void {
    const { connection } = session;
    const certificate = connection.getPeerX509Certificate();
    const client = certificate ? certificatePin(certificate.toString()) : '';
    const deadline = connection.clock.setTimer(AUTHENTICATION_TIMEOUT_MS, () => session.destroy());
    session.once('close', () => deadline.cancel());
    this.visits.set(connection, { session, client, deadline, isAdmitted: false, denials: 0 });
  }

  /** Every request must show the token, since a connection may come from an intermediary that serves many. */
  admits(connection: Connection, headers: IncomingHttpHeaders): boolean {
    const visit = this.visits.get(connection);
    if (!visit || connection.closed) return false;
    if (!this.hasToken(headers)) {
      if (++visit.denials === 1)
        this.listener.onDenied(new QuicError('ERR_TUNNEL_AUTH', 'the token is wrong or missing'), connection);
      if (visit.denials > MAX_DENIALS) visit.session.destroy();
      return false;
    }
    if (visit.isAdmitted) return true;
    visit.isAdmitted = true;
    visit.deadline.cancel();
    const maxBidirectionalStreams = this.maxFlows + SPARE_STREAMS;
    connection.raiseLimits({ maxBidirectionalStreams, receiveWindowBytes: CONNECTION_WINDOW_BYTES });
    this.listener.onAdmitted(connection);
    return true;
  }

  /** Counts a flow, and returns the function that ends it; or nothing, if the client has all that it may. */
  reserveFlow(connection: Connection): (() => void) | undefined {
    const { flowCounts } = this;
    const client = this.visits.get(connection)?.client ?? '';
    const count = flowCounts.get(client) ?? 0;
    if (count >= this.maxFlows) return undefined;
    flowCounts.set(client, count + 1);
    return () => {
      const left = (flowCounts.get(client) ?? 0) - 1;
      if (left > 0) flowCounts.set(client, left);
      else flowCounts.delete(client);
    };
  }

  get openFlows(): number {
    return [...this.flowCounts.values()].reduce((sum, count) => sum + count, 0);
  }
}

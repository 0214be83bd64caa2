import type { SocketAddress } from '../address.js';
import type { Config } from '../config.js';
import { CoreConnection } from '../connection/connection.js';
import { ConnectionContext } from '../connection/context.js';
import type { HandshakeSetup } from '../connection/handshake.js';
import { runEnd, type Arrival } from '../connection/receiver.js';
import type { Environment } from '../environment.js';
import { internalError, TransportErrorCode, type QuicError } from '../errors.js';
import * as limits from '../limits.js';
import { idKey, LOCAL_ID_BYTES, type ConnectionIdIssuer } from '../paths/local-ids.js';
import { Route, type FourTuple } from '../paths/route.js';
import { AddressTokens, type TokenVerdict } from '../protection/address-tokens.js';
import { encodeRetry } from '../protection/retry.js';
import type { RoutableIds } from '../protection/routable-ids.js';
import { encodeStatelessReset, MIN_STATELESS_RESET_BYTES, ResetTokens } from '../protection/stateless-reset.js';
import type { Qlog } from '../qlog.js';
import { hkdfExpandLabel, hkdfExtract } from '../tls/hkdf.js';
import * as header from '../wire/header.js';
import { DecodeError, Reader } from '../wire/reader.js';
import { reservedVersionId } from '../wire/versions.js';
import { HandshakePlaces } from './handshake-places.js';
import { encodeRefusal } from './refusal.js';
import { TokenBucket } from '../token-bucket.js';

export interface ServerSetup extends Pick<HandshakeSetup, 'tls' | 'onKeyLog'> {
  readonly config: Config;
  readonly environment: Environment;
  /** The keys of address tokens and stateless resets derive from it. */
  readonly secret: Buffer;
  readonly ids: RoutableIds;
  readonly maxConnections: number;
  readonly alwaysRetry: boolean;
  readonly disableActiveMigration: boolean;
  readonly preferredAddress?: { ipv4: SocketAddress | undefined; ipv6: SocketAddress | undefined };
  readonly createTrace?: (originalDestinationId: Buffer) => Qlog | undefined;
}

/** Where an endpoint's output goes. */
export interface EndpointHost {
  /** The connection has been given datagrams. It is new if the host has not seen it before. */
  onReceived(connection: CoreConnection): void;
  sendStateless(tuple: FourTuple, datagram: Buffer): void;
  /** A client has been refused because its connection could not be built. */
  onFailure(error: QuicError, remote: SocketAddress): void;
}

/** A client's first destination ID is at least this long (RFC 9000, section 7.2). */
const MIN_INITIAL_ID_BYTES = 8;

/** A server's front door: routes datagrams by connection ID, and answers those that belong to no connection. */
export class ServerEndpoint {
  accepting = true;
  private readonly routes = new Map<string, CoreConnection>();
  private readonly connections = new Set<CoreConnection>();
  private readonly handshakes = new HandshakePlaces();
  private readonly replies = new TokenBucket(limits.STATELESS_REPLIES_PER_SECOND, limits.STATELESS_REPLIES_PER_SECOND);
  private readonly tokens: AddressTokens;
  private readonly resetTokens: ResetTokens;

  constructor(
    private readonly setup: ServerSetup,
    private readonly host: EndpointHost,
  ) {
    const secret = hkdfExtract('sha256', header.NO_BYTES, setup.secret);
    const derive = (label: string, context: Buffer): Buffer => hkdfExpandLabel('sha256', secret, label, context, 32);
    this.tokens = new AddressTokens(derive('mpquic token', header.NO_BYTES), setup.environment);
    this.resetTokens = new ResetTokens(derive('mpquic reset', setup.ids.serverName));
  }

  handleDatagrams(arrival: Arrival, nowMs: number): void {
    // Only a forged datagram comes from port 0, and no socket can answer it.
    if (arrival.tuple.remote.port === 0) return;
    for (let start = arrival.start, end; start < arrival.end; start = end) {
      end = runEnd(arrival, start);
      const run = start === arrival.start && end === arrival.end ? arrival : { ...arrival, start, end };
      try {
        if (arrival.bytes[start] & header.LONG_HEADER_BIT) this.handleLong(run, nowMs);
        else this.handleShort(run, nowMs);
      } catch (error) {
        if (!(error instanceof DecodeError)) throw error;
      }
    }
  }

  /** The client may use the token to skip a Retry next time (RFC 9000, section 8.1.3). */
  onHandshakeComplete(connection: CoreConnection): void {
    this.handshakes.onComplete(connection);
    const { context, paths } = connection;
    context.control.send({
      type: 'new_token',
      token: this.tokens.forLaterConnection(context.version, paths.first.route.tuple.remote),
    });
  }

  /** Forgets a connection whose closing period is over. */
  remove(connection: CoreConnection): void {
    connection.paths.ids.retireAll();
    this.routes.delete(idKey(connection.handshake.initialDestinationId));
    this.connections.delete(connection);
    this.handshakes.remove(connection);
  }

  private handleShort(arrival: Arrival, nowMs: number): void {
    const { bytes, start, tuple } = arrival;
    const length = Math.min(arrival.segmentBytes, arrival.end - start);
    if (length <= MIN_STATELESS_RESET_BYTES) return;
    const idEnd = start + 1 + LOCAL_ID_BYTES;
    const connection = this.routes.get(idKey(bytes, start + 1, idEnd));
    if (connection) this.deliver(connection, arrival, nowMs);
    else if (this.replies.take(nowMs)) this.reset(tuple, bytes.subarray(start + 1, idEnd), length);
  }

  /** An ID of another server or worker may be alive there, and its token must stay secret (RFC 9000, section 21.11). */
  private reset(tuple: FourTuple, connectionId: Buffer, triggerBytes: number): void {
    const { ids, environment } = this.setup;
    if (!ids.mayBeOurs(connectionId)) return;
    const token = this.resetTokens.of(connectionId);
    this.host.sendStateless(tuple, encodeStatelessReset(token, triggerBytes, environment));
  }

  private handleLong(arrival: Arrival, nowMs: number): void {
    const { config, environment } = this.setup;
    const reader = new Reader(arrival.bytes, arrival.start, arrival.end);
    const fullSize = reader.remaining >= header.MIN_DATAGRAM_BYTES;
    const invariant = header.decodeInvariantHeader(reader);
    const version = config.versions.find(({ id }) => id === invariant.versionId);
    if (!version) {
      // RFC 9000, sections 5.2.2 and 6.1.
      if (!fullSize || invariant.versionId === 0 || !this.replies.take(nowMs)) return;
      const ids = [...config.versions.map(({ id }) => id), reservedVersionId(environment.randomBytes(4))];
      this.host.sendStateless(
        arrival.tuple,
        header.encodeVersionNegotiation(
          invariant,
          ids.filter((id) => id !== invariant.versionId),
        ),
      );
      return;
    }
    const connection = this.routes.get(idKey(invariant.destinationId));
    if (connection) {
      this.deliver(connection, arrival, nowMs);
      return;
    }
    const long = header.decodeLongHeader(reader, invariant, version);
    const wellFormed = invariant.firstByte & header.FIXED_BIT && long.destinationId.length >= MIN_INITIAL_ID_BYTES;
    if (long.type === 'initial' && fullSize && wellFormed) this.admit(arrival, long, nowMs);
  }

  /** A new client is refused, asked to prove its address, or given a connection (RFC 9000, section 8.1). */
  private admit(arrival: Arrival, initial: header.LongHeader, nowMs: number): void {
    const { tuple } = arrival;
    const { maxConnections, alwaysRetry } = this.setup;
    const { version, destinationId, sourceId } = initial;
    const verdict = this.tokens.check(initial.token, version, tuple.remote, destinationId);
    const full = !this.accepting || this.connections.size >= maxConnections || this.handshakes.full;
    // A NEW_TOKEN token can be replayed for a day, so under load it is no better than none.
    const proven = verdict.kind === 'retry';
    if (proven && !this.handshakes.hasRoomFor(tuple.remote.address)) return;
    if (full || verdict.kind === 'invalid') {
      this.refuse(
        tuple,
        initial,
        full ? TransportErrorCode.CONNECTION_REFUSED : TransportErrorCode.INVALID_TOKEN,
        nowMs,
      );
    } else if (proven || ((!alwaysRetry || verdict.kind === 'new-token') && this.handshakes.takeUnproven(nowMs))) {
      const connection = this.createConnection(tuple, initial, verdict, nowMs);
      if (!connection) return;
      this.handshakes.add(connection, proven ? tuple.remote.address : undefined);
      connection.handleDatagrams(arrival, nowMs);
      if (connection.termination.heardFromPeer) this.host.onReceived(connection);
      else this.remove(connection);
    } else {
      const retrySourceId = this.setup.ids.next();
      const token = this.tokens.forRetry(version, tuple.remote, destinationId, retrySourceId);
      this.host.sendStateless(
        tuple,
        encodeRetry({ version, destinationId: sourceId, sourceId: retrySourceId, token }, destinationId),
      );
    }
  }

  private refuse(tuple: FourTuple, initial: header.LongHeader, errorCode: number, nowMs: number): void {
    if (!this.replies.take(nowMs)) return;
    this.host.sendStateless(tuple, encodeRefusal(this.setup.environment.ciphers, initial, errorCode));
  }

  /** Building one calls the application's factories. If one of them throws, the client is refused. */
  private createConnection(
    tuple: FourTuple,
    initial: header.LongHeader,
    verdict: TokenVerdict,
    nowMs: number,
  ): CoreConnection | undefined {
    const { setup, routes } = this;
    const destinationId = Buffer.from(initial.destinationId);
    const ids =
      verdict.kind === 'retry'
        ? { originalDestinationId: verdict.originalDestinationId, retrySourceId: destinationId }
        : { originalDestinationId: destinationId };
    // The first ID is issued while the connection is being built, and is filed below.
    let connection: CoreConnection | undefined = undefined;
    const issuer: ConnectionIdIssuer = {
      issue: () => {
        const connectionId = setup.ids.next();
        const key = idKey(connectionId);
        if (connection) routes.set(key, connection);
        return { key, connectionId, resetToken: this.resetTokens.of(connectionId) };
      },
      retire: (key) => routes.delete(key),
    };
    const context = new ConnectionContext('server', setup.config, setup.environment, issuer, initial.version);
    context.trace = setup.createTrace?.(ids.originalDestinationId);
    context.localParameters.disableActiveMigration = setup.disableActiveMigration;
    const route = new Route(tuple, true);
    route.validated = verdict.kind !== 'none';
    try {
      connection = new CoreConnection(
        context,
        route,
        Buffer.from(initial.sourceId),
        { tls: setup.tls, onKeyLog: setup.onKeyLog, ...ids },
        nowMs,
      );
    } catch (error) {
      context.trace?.end();
      this.refuse(tuple, initial, TransportErrorCode.INTERNAL_ERROR, nowMs);
      this.host.onFailure(internalError(error), tuple.remote);
      return undefined;
    }
    if (setup.preferredAddress) {
      context.localParameters.preferredAddress = {
        ...setup.preferredAddress,
        ...connection.paths.ids.first.local.create(),
      };
    }
    routes.set(idKey(connection.handshake.sourceId), connection).set(idKey(destinationId), connection);
    this.connections.add(connection);
    return connection;
  }

  private deliver(connection: CoreConnection, arrival: Arrival, nowMs: number): void {
    connection.handleDatagrams(arrival, nowMs);
    this.host.onReceived(connection);
  }
}

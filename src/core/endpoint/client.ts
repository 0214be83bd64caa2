import type { Config } from '../config.js';
import { CoreConnection } from '../connection/connection.js';
import { ConnectionContext } from '../connection/context.js';
import type { HandshakeSetup } from '../connection/handshake.js';
import type { Environment } from '../environment.js';
import { internalError } from '../errors.js';
import { idKey, LOCAL_ID_BYTES, type ConnectionIdIssuer } from '../paths/local-ids.js';
import { Route, type FourTuple } from '../paths/route.js';
import type { Qlog } from '../qlog.js';
import { RESET_TOKEN_BYTES } from '../wire/frames.js';
import type { Version } from '../wire/versions.js';

export interface ClientSetup extends Omit<HandshakeSetup, 'originalDestinationId' | 'retrySourceId'> {
  readonly tls: HandshakeSetup['tls'] & { readonly sessionVersionId?: number | undefined };
  readonly config: Config;
  readonly environment: Environment;
  readonly version: Version;
  readonly createTrace?: (originalDestinationId: Buffer) => Qlog | undefined;
}

/** A client's sockets each belong to one connection, so its IDs need no routing table. */
export function createClient(setup: ClientSetup, tuple: FourTuple, nowMs: number): CoreConnection {
  const { config, environment, tls, afterVersionNegotiation } = setup;
  // Sessions and tokens each belong to one version (RFC 9369, section 5), and the session is worth more.
  const sessionVersion = afterVersionNegotiation
    ? undefined
    : config.versions.find(({ id }) => id === tls.sessionVersionId);
  const version = sessionVersion ?? setup.version;
  const token = version === setup.version ? setup.token : undefined;
  const issuer: ConnectionIdIssuer = {
    issue() {
      const connectionId = environment.randomBytes(LOCAL_ID_BYTES);
      return { key: idKey(connectionId), connectionId, resetToken: environment.randomBytes(RESET_TOKEN_BYTES) };
    },
    retire: () => undefined,
  };
  const originalDestinationId = environment.randomBytes(LOCAL_ID_BYTES);
  const context = new ConnectionContext('client', config, environment, issuer, version);
  context.trace = setup.createTrace?.(originalDestinationId);
  const route = new Route(tuple, false);
  route.validated = true;
  try {
    const connection = new CoreConnection(
      context,
      route,
      originalDestinationId,
      { ...setup, originalDestinationId, token },
      nowMs,
    );
    connection.attempt(nowMs, () => connection.handshake.tls.start());
    return connection;
  } catch (error) {
    // Building it calls the application's factories.
    context.trace?.end();
    throw internalError(error);
  }
}

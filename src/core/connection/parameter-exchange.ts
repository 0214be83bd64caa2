import { TransportError } from '../errors.js';

import type { PathSet } from '../paths/path-set.js';
import type { StreamSet } from '../streams/stream-set.js';
import {
  decodeTransportParameters,
  defaultTransportParameters,
  encodeTransportParameters,
  type TransportParameters,
} from '../wire/transport-parameters.js';
import { reservedVersionId } from '../wire/versions.js';
import { NO_EXTENSIONS, type ConnectionContext } from './context.js';

/** The connection IDs of the handshake's packets, which the parameters must repeat (RFC 9000, section 7.3). */
export interface HandshakeIds {
  readonly originalDestinationId: Buffer;
  readonly retrySourceId: Buffer | undefined;
  readonly sourceId: Buffer;
  readonly peerSourceId: Buffer | undefined;
}

/** What a client remembers for 0-RTT, and a server that accepts it may not lower (RFC 9000, section 7.4.1). */
const REMEMBERED = [
  'initialMaxData',
  'initialMaxStreamDataBidiLocal',
  'initialMaxStreamDataBidiRemote',
  'initialMaxStreamDataUni',
  'initialMaxStreamsBidi',
  'initialMaxStreamsUni',
  'activeConnectionIdLimit',
  'maxDatagramFrameSize',
  'resetStreamAt',
] as const;

/** Sends our transport parameters, and checks and applies the peer's (RFC 9000, section 7.4). */
export class ParameterExchange {
  /** Checked, and not yet in force. */
  private received: TransportParameters | undefined;
  /** Client: the limits under which 0-RTT was sent. */
  private remembered: TransportParameters | undefined;

  constructor(
    private readonly context: ConnectionContext,
    private readonly paths: PathSet,
    private readonly streams: StreamSet,
    private readonly ids: HandshakeIds,
  ) {}

  /** A server offers only the dialect that it has settled on. */
  encodeLocal(resetToken: Buffer, nowMs: number): Buffer {
    const { context, ids } = this;
    const { config, environment } = context;
    const parameters: TransportParameters = { ...context.localParameters, extensions: new Map() };
    const random = environment.randomBytes(8);
    parameters.initialSourceConnectionId = ids.sourceId;
    parameters.versionInformation = {
      chosen: context.version.id,
      available: [...config.versions.map((version) => version.id), reservedVersionId(random)],
    };
    if (context.side === 'server') {
      parameters.originalDestinationConnectionId = ids.originalDestinationId;
      parameters.retrySourceConnectionId = ids.retrySourceId;
      parameters.statelessResetToken = resetToken;
    }
    for (const dialect of context.side === 'client' ? config.dialects : [context.dialect])
      dialect?.offer(parameters, context);
    // A reserved parameter keeps peers in the habit of ignoring unknown ones (RFC 9000, section 18.1).
    parameters.extensions.set(31 * (1024 + random.readUInt16BE(4)) + 27, random.subarray(6));
    context.trace?.parametersSet('local', parameters, nowMs);
    return encodeTransportParameters(parameters);
  }

  receive(encoded: Buffer, nowMs: number): TransportParameters {
    const { context, ids } = this;
    const peer = decodeTransportParameters(encoded, context.side === 'client' ? 'server' : 'client');
    context.trace?.parametersSet('remote', peer, nowMs);
    checkId('initial_source_connection_id', peer.initialSourceConnectionId, ids.peerSourceId);
    if (context.side === 'client') {
      checkId('original_destination_connection_id', peer.originalDestinationConnectionId, ids.originalDestinationId);
      checkId('retry_source_connection_id', peer.retrySourceConnectionId, ids.retrySourceId);
    }
    if (peer.preferredAddress && ids.peerSourceId?.length === 0) {
      throw new TransportError('TRANSPORT_PARAMETER_ERROR', 'a server without connection IDs has a preferred address');
    }
    return (this.received = peer);
  }

  /** Puts the peer's parameters in force. A client waits for its 1-RTT keys, since 0-RTT may not use them. */
  apply(earlyDataAccepted: boolean): void {
    const { context, paths, received: peer, remembered } = this;
    if (!peer) return;
    this.received = undefined;
    const lowered = remembered && earlyDataAccepted && REMEMBERED.find((name) => peer[name] < remembered[name]);
    if (lowered) throw new TransportError('PROTOCOL_VIOLATION', `the server accepted 0-RTT but lowered ${lowered}`);

    context.peerParameters = withoutHandshake(peer);

    const { preferredAddress } = peer;
    const id = paths.first.route.destinationId;
    if (id) id.resetToken = peer.statelessResetToken;
    if (preferredAddress) paths.ids.first.remote.add(1, preferredAddress.connectionId, preferredAddress.resetToken);
    this.settleOnDialect(peer);
    if (!this.streams.applyPeerLimits(peer)) throw cannotRepeatEarlyData('now allows less than was sent');
  }

  /** The server's parameters that go with a ticket. */
  encodeRemembered(): Buffer {
    const { side, peerParameters, localParameters } = this.context;
    const remembered = defaultTransportParameters();
    const server = side === 'client' ? peerParameters : localParameters;
    for (const name of REMEMBERED) Object.assign(remembered, { [name]: server[name] });
    return encodeTransportParameters(remembered);
  }

  applyRemembered(encoded: Buffer): void {
    this.context.peerParameters = this.remembered = decodeTransportParameters(encoded, 'server');
    this.streams.applyPeerLimits(this.remembered);
  }

  private settleOnDialect(peer: TransportParameters): void {
    const { context, paths } = this;
    const plainController = context.congestionControl;
    for (const offered of context.config.dialects) context.dialect ??= offered.agree(peer, context);
    if (!context.dialect) return;
    paths.naming = context.dialect.createNaming(paths, context, peer);
    const hasItsOwn = paths.first.recovery.createController !== plainController;
    if (context.congestionControl !== plainController && !hasItsOwn)
      paths.first.setCongestionControl(context.congestionControl);
  }
}

/** What is of use after the handshake. The rest holds buffers, and thousands of unknown parameters fit in a ClientHello. */
function withoutHandshake(peer: TransportParameters): TransportParameters {
  return {
    ...peer,
    originalDestinationConnectionId: undefined,
    initialSourceConnectionId: undefined,
    retrySourceConnectionId: undefined,
    statelessResetToken: undefined,
    versionInformation: undefined,
    extensions: NO_EXTENSIONS,
  };
}

export function cannotRepeatEarlyData(why: string): TransportError {
  return new TransportError('NO_ERROR', `the server rejected 0-RTT, and ${why}`, 'ERR_QUIC_EARLY_DATA_REJECTED');
}

function checkId(name: string, sent: Buffer | undefined, seen: Buffer | undefined): void {
  if (sent && seen ? sent.equals(seen) : sent === seen) return;
  throw new TransportError('TRANSPORT_PARAMETER_ERROR', `${name} does not match the handshake`);
}

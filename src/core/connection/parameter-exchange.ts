import { TransportError } from '../errors.js';
import { defaultTransportParameters, type TransportParameters } from '../wire/transport-parameters.js';
import { reservedVersionId, type Version } from '../wire/versions.js';
import type { ConnectionContext } from './context.js';

/** The connection IDs of the handshake's packets, which the parameters must repeat (RFC 9000, section 7.3). */
export interface HandshakeIds {
  readonly originalDestinationId: Buffer;
  readonly retrySourceId: Buffer | undefined;
  readonly peerSourceId: Buffer;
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
] as const;

export function rememberedPart(parameters: TransportParameters): TransportParameters {
  const remembered = defaultTransportParameters();
  for (const name of REMEMBERED) remembered[name] = parameters[name];
  return remembered;
}

export function checkNotLowered(remembered: TransportParameters, current: TransportParameters): void {
  const lowered = REMEMBERED.find((name) => current[name] < remembered[name]);
  if (lowered) throw new TransportError('PROTOCOL_VIOLATION', `the server accepted 0-RTT but lowered ${lowered}`);
}

/** Adds what depends on the handshake so far. A server offers only the dialect that it has settled on. */
export function completeLocalParameters(context: ConnectionContext, sourceId: Buffer): TransportParameters {
  const { localParameters: parameters, config, environment } = context;
  const random = environment.randomBytes(8);
  parameters.initialSourceConnectionId = sourceId;
  parameters.versionInformation = {
    chosen: context.version.id,
    available: [...config.versions.map((version) => version.id), reservedVersionId(random)],
  };
  for (const dialect of config.dialects) {
    if (context.side === 'client' || dialect === context.dialect) dialect.offer(parameters, config.maxPaths - 1);
  }
  // A reserved parameter keeps peers in the habit of ignoring unknown ones (RFC 9000, section 18.1).
  parameters.extensions.set(31 * (1024 + random.readUInt16BE(4)) + 27, random.subarray(6));
  return parameters;
}

export function checkConnectionIds(context: ConnectionContext, peer: TransportParameters, ids: HandshakeIds): void {
  const check = (name: string, sent: Buffer | undefined, seen: Buffer | undefined): void => {
    if (sent && seen ? sent.equals(seen) : sent === seen) return;
    throw new TransportError('TRANSPORT_PARAMETER_ERROR', `${name} does not match the handshake`);
  };
  check('initial_source_connection_id', peer.initialSourceConnectionId, ids.peerSourceId);
  if (context.side === 'server') return;
  check('original_destination_connection_id', peer.originalDestinationConnectionId, ids.originalDestinationId);
  check('retry_source_connection_id', peer.retrySourceConnectionId, ids.retrySourceId);
  if (peer.preferredAddress && ids.peerSourceId.length === 0) {
    throw new TransportError('TRANSPORT_PARAMETER_ERROR', 'a server without connection IDs has a preferred address');
  }
}

function versionError(message: string): TransportError {
  return new TransportError('VERSION_NEGOTIATION_ERROR', message, 'ERR_QUIC_VERSION');
}

/** Server: the version to go on in (RFC 9368, sections 2.3 and 4). */
export function negotiateVersion({ config, version }: ConnectionContext, peer: TransportParameters): Version {
  const offer = peer.versionInformation;
  if (!offer) return version;
  if (!offer.available.includes(offer.chosen)) {
    throw new TransportError('TRANSPORT_PARAMETER_ERROR', 'the chosen version is not among the available ones');
  }
  if (offer.chosen !== version.id) throw versionError('the chosen version is not the one in use');
  const shared = config.versions.filter(({ id }) => offer.available.includes(id));
  if (!config.insistsOnVersionOrder)
    shared.sort((a, b) => offer.available.indexOf(a.id) - offer.available.indexOf(b.id));
  return shared[0];
}

/** Client: makes sure that nobody but the server had a hand in the version (RFC 9368, section 4). */
export function checkVersion(
  { config, version }: ConnectionContext,
  { versionInformation: answer }: TransportParameters,
  original: Version,
  afterVersionNegotiation: boolean,
): void {
  if (!answer) {
    // A server that speaks only version 1 may not know this parameter (section 8).
    if (version !== original || (afterVersionNegotiation && version.number !== 1)) {
      throw versionError('the server changed the version without confirming it');
    }
    return;
  }
  if (answer.chosen !== version.id) throw versionError('the server chose another version than the one in use');
  if (!afterVersionNegotiation) return;
  const best = config.versions.find(({ id }) => answer.available.includes(id) || id === version.id);
  if (best !== original || answer.available.length === 0)
    throw versionError('the Version Negotiation packet was forged');
}

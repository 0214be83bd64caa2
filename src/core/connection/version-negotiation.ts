/** The checks on the version_information transport parameter (RFC 9368). */
import { TransportError } from '../errors.js';
import type { TransportParameters } from '../wire/transport-parameters.js';
import type { Version } from '../wire/versions.js';
import type { ConnectionContext } from './context.js';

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

import { printable } from '../errors.js';
import { alert } from './alerts.js';
import type { CipherSuite } from './cipher-suites.js';
import { readList, readUint16List, readVector } from './codec.js';
import {
  type Extensions,
  type OfferedPsks,
  PSK_DHE_KE,
  readCodePoints,
  readKeyShare,
  readOfferedPsks,
  readOpaque,
  readProtocols,
  readServerName,
  TLS_1_3,
} from './extensions.js';
import type { NamedGroup } from './key-exchange.js';
import { type ClientHello, notTls13 } from './messages.js';

/** Each list is in the server's order of preference. */
export interface ServerPreferences {
  readonly protocols: readonly string[];
  readonly suites: readonly CipherSuite[];
  readonly groups: readonly NamedGroup[];
}

/** A ClientHello, checked and matched against what the server supports. */
export interface Negotiation {
  readonly suite: CipherSuite;
  readonly group: NamedGroup;
  /** Undefined where the client has to be asked for one. */
  readonly keyShare: Buffer | undefined;
  readonly alpn: string;
  readonly servername: string | undefined;
  readonly transportParameters: Buffer;
  readonly schemeIds: readonly number[] | undefined;
  /** Whether the client can resume in the one mode that we use, with a fresh key exchange. */
  readonly wantsTickets: boolean;
  readonly offeredPsks: OfferedPsks | undefined;
  readonly offersEarlyData: boolean;
}

/** RFC 8446, sections 4.1.1 and 9.2. */
export function negotiate({ suiteIds, extensions }: ClientHello, preferences: ServerPreferences): Negotiation {
  if (!extensions.required('supported_versions', (body) => readUint16List(body, 1)).includes(TLS_1_3)) throw notTls13();
  const suite = preferences.suites.find(({ id }) => suiteIds.includes(id));
  if (!suite) throw alert('handshake_failure', 'client and server have no cipher suite in common');
  return {
    suite,
    transportParameters: extensions.required('quic_transport_parameters', readOpaque),
    ...chooseGroup(extensions, preferences.groups),
    alpn: chooseProtocol(extensions, preferences.protocols),
    servername: extensions.optional('server_name', readServerName),
    schemeIds: extensions.optional('signature_algorithms', readCodePoints),
    ...readPskOffer(extensions),
    offersEarlyData: extensions.flag('early_data'),
  };
}

/** A share at hand beats a better group, which would cost a round trip. */
function chooseGroup(extensions: Extensions, groups: readonly NamedGroup[]): Pick<Negotiation, 'group' | 'keyShare'> {
  const listed = new Set(extensions.required('supported_groups', readCodePoints));
  const entries = extensions.required('key_share', (body) => readList(body, 2, 0, readKeyShare));
  const shares = new Map(entries.map(({ groupId, keyExchange }) => [groupId, keyExchange]));
  if (shares.size < entries.length || entries.some(({ groupId }) => !listed.has(groupId))) {
    throw alert('illegal_parameter', 'a key share is repeated, or is for a group that the client does not list');
  }
  const group = groups.find(({ id }) => shares.has(id)) ?? groups.find(({ id }) => listed.has(id));
  if (!group) throw alert('handshake_failure', 'client and server have no key exchange group in common');
  return { group, keyShare: shares.get(group.id) };
}

/** RFC 9001, section 8.1. */
function chooseProtocol(extensions: Extensions, protocols: readonly string[]): string {
  const offered = extensions.optional('application_layer_protocol_negotiation', readProtocols) ?? [];
  const protocol = protocols.find((name) => offered.includes(name));
  if (protocol !== undefined) return protocol;
  const list = printable(offered.join(', ').slice(0, 100)) || 'none';
  throw alert('no_application_protocol', `the server speaks no application protocol that the client offers (${list})`);
}

function readPskOffer(extensions: Extensions): Pick<Negotiation, 'wantsTickets' | 'offeredPsks'> {
  const modes = extensions.optional('psk_key_exchange_modes', (body) => readVector(body, 1, 1));
  const offeredPsks = extensions.optional('pre_shared_key', readOfferedPsks);
  if (offeredPsks && !extensions.isLast('pre_shared_key')) {
    throw alert('illegal_parameter', 'pre_shared_key is not the last extension');
  }
  if (offeredPsks && !modes) throw alert('missing_extension', 'the client sent no psk_key_exchange_modes extension');
  const wantsTickets = modes?.includes(PSK_DHE_KE) ?? false;
  return { wantsTickets, offeredPsks: wantsTickets ? offeredPsks : undefined };
}

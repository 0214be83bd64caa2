/** Each row breaks one rule about transport parameters or TLS, and the offender must hear the code that the text names. */
import { describe, expect, it } from 'vitest';
import type { Side } from '../../src/core/connection/context.js';
import type { TransportErrorName } from '../../src/core/errors.js';
import { encodeProtocols, ExtensionType } from '../../src/core/tls/extensions.js';
import type { MessageName } from '../../src/core/tls/messages.js';
import { NO_BYTES } from '../../src/core/wire/header.js';
import type { TransportParameters } from '../../src/core/wire/transport-parameters.js';
import { VERSION_1, VERSION_2 } from '../../src/core/wire/versions.js';
import { alertCode, flipLastBit, identity, nameOf } from '../tls/harness.js';
import {
  hex,
  newId,
  other,
  resumingPair,
  ScriptedPair,
  SIDES,
  withParameters,
  type EndOptions,
} from './scripted-pair.js';

type Row = [name: string, code: TransportErrorName, edit: (parameters: TransportParameters) => unknown];

const ERROR = 'TRANSPORT_PARAMETER_ERROR';
const ID = hex('0102030405060708');
const TOKEN = Buffer.alloc(16);
const set = (values: Partial<TransportParameters>) => (parameters: TransportParameters) =>
  Object.assign(parameters, values);
const versions = (chosen: number, ...available: number[]) => set({ versionInformation: { chosen, available } });
const preferred = (connectionId: Buffer) =>
  set({
    preferredAddress: { ipv4: { address: '192.0.2.9', port: 443 }, ipv6: undefined, connectionId, resetToken: TOKEN },
  });

// prettier-ignore
const FROM_EITHER: Row[] = [
  ['RFC 9000, 4.6: initial_max_streams_bidi above 2^60', ERROR, set({ initialMaxStreamsBidi: 2 ** 61 })],
  ['RFC 9000, 4.6: initial_max_streams_uni above 2^60', ERROR, set({ initialMaxStreamsUni: 2 ** 61 })],
  ['RFC 9000, 7.3: no initial_source_connection_id', ERROR, set({ initialSourceConnectionId: undefined })],
  ['RFC 9000, 7.3: another initial_source_connection_id', ERROR, set({ initialSourceConnectionId: ID })],
  ['RFC 9000, 7.4: a parameter twice', ERROR, () => '04 01 00'],
  ['RFC 9000, 7.4: an unknown parameter twice', ERROR, () => '1b 00 1b 00'],
  ['RFC 9000, 7.4: a parameter that is cut short', ERROR, () => '1b 05 00'],
  ['RFC 9000, 7.4: an integer with bytes left over', ERROR, () => '0a 02 01 00'],
  ['RFC 9000, 18.2: max_udp_payload_size below 1200', ERROR, set({ maxUdpPayloadSize: 1199 })],
  ['RFC 9000, 18.2: ack_delay_exponent above 20', ERROR, set({ ackDelayExponent: 21 })],
  ['RFC 9000, 18.2: max_ack_delay of 2^14', ERROR, set({ maxAckDelayMs: 2 ** 14 })],
  ['RFC 9000, 18.2: active_connection_id_limit below 2', ERROR, set({ activeConnectionIdLimit: 1 })],
  ['RFC 9000, 18.2: disable_active_migration with a value', ERROR, () => '0c 01 01'],
  ['RFC 9368, 4: a chosen version of 0', ERROR, versions(0, 1)],
  ['RFC 9368, 4: an available version of 0', ERROR, versions(1, 1, 0)],
  ['RFC 9368, 4: a chosen version that is not in use', 'VERSION_NEGOTIATION_ERROR', versions(VERSION_2.id, VERSION_2.id, 1)],
  ['multipath, 2.1: initial_max_path_id above 2^32 - 1', ERROR, ({ extensions }) => extensions.set(0x3e, hex('c000000100000000'))],
  ['multipath, 2.1: an empty initial_max_path_id', ERROR, ({ extensions }) => extensions.set(0x3e, NO_BYTES)],
  ['ACK frequency, 3: min_ack_delay above max_ack_delay', ERROR, set({ minAckDelayUs: 25_001 })],
];

// prettier-ignore
const FROM: Record<Side, Row[]> = {
  client: [
    ['RFC 9000, 18.2: original_destination_connection_id', ERROR, set({ originalDestinationConnectionId: ID })],
    ['RFC 9000, 18.2: retry_source_connection_id', ERROR, set({ retrySourceConnectionId: ID })],
    ['RFC 9000, 18.2: stateless_reset_token', ERROR, set({ statelessResetToken: TOKEN })],
    ['RFC 9000, 18.2: preferred_address', ERROR, preferred(ID)],
    ['RFC 9368, 4: a chosen version that is not available', ERROR, versions(1, VERSION_2.id)],
  ],
  server: [
    ['RFC 9000, 7.3: no original_destination_connection_id', ERROR, set({ originalDestinationConnectionId: undefined })],
    ['RFC 9000, 7.3: another original_destination_connection_id', ERROR, set({ originalDestinationConnectionId: ID })],
    ['RFC 9000, 7.3: retry_source_connection_id without a Retry', ERROR, set({ retrySourceConnectionId: ID })],
    ['RFC 9000, 18.2: a short stateless_reset_token', ERROR, set({ statelessResetToken: ID })],
    ['RFC 9000, 18.2: a preferred address with an empty ID', ERROR, preferred(NO_BYTES)],
  ],
};

/** An end whose own connection ID has no bytes. It cannot receive, so its victim's verdict is read at the source. */
const withoutId = (options: EndOptions = {}): EndOptions => ({
  ...options,
  script(handshake) {
    Object.assign(handshake, { sourceId: NO_BYTES });
    options.script?.(handshake);
  },
});

describe.each(SIDES)('transport parameters of a %s with', (sender) => {
  it.each([...FROM_EITHER, ...FROM[sender]])('%s get %s', (_, code, edit) => {
    new ScriptedPair({ [sender]: withParameters(edit) }).run().expectRefusal(sender, code);
  });

  it('RFC 9000, 7.4.2: thousands of unknown ones are ignored, and not kept', () => {
    const unknown = Array.from({ length: 3000 }, (_, index) => `${(0x4100 + index).toString(16)}00`).join('');
    const pair = new ScriptedPair({ [sender]: withParameters(() => unknown) });
    pair.expectOpen();
    const kept = [...pair[other(sender)].context.peerParameters.extensions.keys()];
    expect(kept).toEqual([]);
  });

  it('RFC 9000, 10.1: an idle timeout too long for any timer set none', () => {
    const pair = new ScriptedPair({
      [sender]: withParameters(set({ maxIdleTimeoutMs: 2 ** 40 })),
      [other(sender)]: { idleTimeoutMs: 0 },
    });
    expect(pair.run()[other(sender)].termination.deadlineMs).toBe(Infinity);
  });

  it('multipath, 2.1: multipath and a zero-length connection ID get PROTOCOL_VIOLATION', () => {
    expect(new ScriptedPair({ [sender]: withoutId() }).run().error(other(sender))).toMatchObject({ errorCode: 0x0a });
  });
});

describe('a server', () => {
  it.each([
    ['no', undefined],
    ['another', ID],
  ])('RFC 9000, 7.3: with %s retry_source_connection_id after a Retry gets TRANSPORT_PARAMETER_ERROR', (_, id) => {
    const server = { alwaysRetry: true, ...withParameters(set({ retrySourceConnectionId: id })) };
    new ScriptedPair({ server }).run().expectRefusal('server', ERROR);
  });

  it('RFC 9000, 18.2: with a preferred address and no connection ID gets TRANSPORT_PARAMETER_ERROR', () => {
    const server = withoutId({ dialect: null, ...withParameters(preferred(ID)) });
    expect(new ScriptedPair({ server }).run().error('client')).toMatchObject({ errorCode: 0x08 });
  });

  it('RFC 9000, 19.15: with a zero-length connection ID that issues another gets PROTOCOL_VIOLATION', () => {
    const pair = new ScriptedPair({ server: withoutId({ dialect: null }) }).run();
    expect(pair.error('client')).toBeUndefined();
    expect(pair.send('server', [newId(1)]).error('client')).toMatchObject({ errorCode: 0x0a });
  });

  it.each(['initialMaxData', 'initialMaxStreamsBidi', 'activeConnectionIdLimit', 'maxDatagramFrameSize'])(
    'RFC 9000, 7.4.1 and RFC 9221, 3: that accepts 0-RTT and lowers %s gets PROTOCOL_VIOLATION',
    (name) =>
      resumingPair({ server: withParameters(set({ [name]: 2 })) })
        .run()
        .expectRefusal('server', 'PROTOCOL_VIOLATION'),
  );

  it.each<[string, TransportParameters['versionInformation']]>([
    ['had the version that the client prefers', { chosen: 1, available: [VERSION_2.id, 1] }],
    ['lists no versions', { chosen: 1, available: [] }],
  ])(
    'RFC 9368, 4: that %s, after a Version Negotiation packet, gets VERSION_NEGOTIATION_ERROR',
    (_, versionInformation) => {
      const client = { versions: [2, 1] as const, afterVersionNegotiation: true, version: VERSION_1 };
      const server = { versions: [1] as const, ...withParameters(set({ versionInformation })) };
      new ScriptedPair({ client, server }).run().expectRefusal('server', 'VERSION_NEGOTIATION_ERROR');
    },
  );

  it('RFC 9368, 4: that changes the version without confirming it gets VERSION_NEGOTIATION_ERROR', () => {
    const server = { versions: [2, 1] as const, ...withParameters(set({ versionInformation: undefined })) };
    new ScriptedPair({ server }).run().expectRefusal('server', 'VERSION_NEGOTIATION_ERROR');
  });
});

type Edit = (message: Buffer) => Buffer[];

/** Both ends show a certificate, and the sender replaces one of its TLS messages. */
function tampered(sender: Side, name: MessageName, edit: Edit): ScriptedPair {
  const script: EndOptions['script'] = (handshake) => {
    const send = handshake.sendCrypto.bind(handshake);
    handshake.sendCrypto = (level, bytes) => {
      for (const each of nameOf(bytes) === name ? edit(Buffer.from(bytes)) : [bytes]) send(level, each);
    };
  };
  const ends = { client: { cert: identity.cert, key: identity.key }, server: { requestCert: true, ca: identity.cert } };
  return new ScriptedPair({ ...ends, [sender]: { ...ends[sender], script } }).run();
}

const replace =
  (from: Buffer, to: Buffer): Edit =>
  (message) => {
    to.copy(message, message.lastIndexOf(from));
    return [message];
  };

describe.each(SIDES)('TLS messages of a %s with', (sender) => {
  const hello = sender === 'client' ? 'ClientHello' : 'EncryptedExtensions';
  const unexpected = alertCode('unexpected_message');
  const alpn = encodeProtocols(['test']);
  /** Gives the transport parameters, found by the first of them, an extension type that means nothing here. */
  const hideParameters: Edit = (message) => {
    const at = message.indexOf(hex(sender === 'client' ? '01 04 80007530' : '00 08'), 16) - 4;
    expect(message.readUInt16BE(at)).toBe(ExtensionType.quic_transport_parameters);
    message.writeUInt16BE(sender === 'client' ? 0x0a0a : ExtensionType.supported_groups, at);
    return [message];
  };

  // prettier-ignore
  it.each<[string, number, MessageName, Edit]>([
    ['RFC 8446, 4.4.3: a wrong CertificateVerify', alertCode('decrypt_error'), 'CertificateVerify', (m) => [flipLastBit(m)]],
    ['RFC 8446, 4.4.4: a wrong Finished', alertCode('decrypt_error'), 'Finished', (m) => [flipLastBit(m)]],
    ['RFC 8446, 4: no Certificate', unexpected, 'Certificate', () => []],
    ['RFC 8446, 4: no CertificateVerify', unexpected, 'CertificateVerify', () => []],
    ['RFC 8446, 4: Certificate twice', unexpected, 'Certificate', (m) => [m, m]],
    ['RFC 8446, 4: Finished before Certificate', unexpected, 'Certificate', (m) => [hex(`14 000020 ${'00'.repeat(32)}`), m]],
    ['RFC 9001, 4.1.3: data left over at a change of keys', 0x0a, 'Finished', (m) => [m, hex('00')]],
    ['RFC 9001, 8.1: no common protocol', 0x178, hello, replace(alpn, encodeProtocols(['tset']))],
    ['RFC 9001, 8.2: no transport parameters', 0x16d, hello, hideParameters],
    ['RFC 9001, 8.3: EndOfEarlyData', unexpected, 'Finished', (m) => [hex('05 000000'), m]],
  ])('%s get %d', (_, code, name, edit) => {
    tampered(sender, name, edit).expectRefusal(sender, code);
  });
});

describe('PROTOCOL_VIOLATION answers', () => {
  const withSessionId: Edit = (message) => {
    const longer = Buffer.concat([message.subarray(0, 38), hex('01 07'), message.subarray(39)]);
    longer.writeUIntBE(longer.length - 4, 1, 3);
    return [longer];
  };

  // prettier-ignore
  it.each<[string, Side, MessageName, Edit]>([
    ['RFC 9001, 4.4: a CertificateRequest after the handshake', 'server', 'NewSessionTicket', () => [hex('0d 000003 00 0000')]],
    ['RFC 9001, 4.6.1: a ticket that limits early data', 'server', 'NewSessionTicket', () => [hex('04 000016 00000e10 00000000 00 0001aa 0008 002a 0004 00004000')]],
    ['RFC 9001, 8.4: a legacy session ID', 'client', 'ClientHello', withSessionId],
  ])('%s', (_, sender, name, edit) => tampered(sender, name, edit).expectRefusal(sender, 'PROTOCOL_VIOLATION'));
});

import { describe, expect, it } from 'vitest';
import { TransportErrorCode } from '../../src/core/errors.js';
import type { AlertName } from '../../src/core/tls/alerts.js';
import { EMPTY, readList, readVector, uint, uint16Vector, vector } from '../../src/core/tls/codec.js';
import {
  encodeKeyShare,
  encodeProtocols,
  encodeServerName,
  ExtensionType as Type,
} from '../../src/core/tls/extensions.js';
import {
  encodeCertificate,
  encodeCertificateRequest,
  encodeServerHello,
  type MessageName,
  RETRY_RANDOM,
} from '../../src/core/tls/messages.js';
import { Reader } from '../../src/core/wire/reader.js';
import { createCertificate } from '../../src/runtime/self-signed.js';
import {
  alertCode,
  change,
  failureOf,
  flipLastBit,
  identity,
  nameOf,
  Pair,
  serverContext,
  type Tamper,
} from './harness.js';

const { PROTOCOL_VIOLATION, CRYPTO_BUFFER_EXCEEDED } = TransportErrorCode;
type Sender = 'client' | 'server';
type Entry = [type: number, body: Buffer];
type Case = [what: string, tamper: Tamper, expected: AlertName | number];

const rebuild = (message: Buffer, ...body: Buffer[]): Buffer =>
  Buffer.concat([message.subarray(0, 1), vector(3, ...body)]);

function editExtensions(sender: Sender, name: MessageName, edit: (entries: Entry[]) => Entry[]): Tamper {
  return change(sender, name, (message) => {
    const reader = new Reader(message, 4);
    if (name === 'ServerHello') reader.skip(38);
    if (name === 'ClientHello') reader.skip(35 + 2 + message.readUInt16BE(39) + 2);
    if (name === 'NewSessionTicket') reader.skip(9 + 2 + message.readUInt16BE(13));
    const head = message.subarray(4, reader.offset);
    const entries = edit(readList(reader, 2, 0, (list): Entry => [list.uint16(), readVector(list, 2)]));
    return rebuild(message, head, vector(2, ...entries.flatMap(([type, body]) => [uint(2, type), vector(2, body)])));
  });
}

/** Replaces, adds or, without a body, removes one extension. */
function extension(name: MessageName, type: number, body?: Buffer): Tamper {
  return editExtensions(name === 'ClientHello' ? 'client' : 'server', name, (entries) => [
    ...entries.filter((entry) => entry[0] !== type),
    ...(body ? [[type, body] satisfies Entry] : []),
  ]);
}

function splice(sender: Sender, name: MessageName, offset: number, length: number, ...bytes: number[]): Tamper {
  return change(sender, name, (message) =>
    rebuild(message, message.subarray(4, offset), Buffer.from(bytes), message.subarray(offset + length)),
  );
}

const share = (groupId: number, keyExchange: Buffer): Buffer => encodeKeyShare({ groupId, keyExchange });
const clientShare = (groupId: number, key: Buffer): Tamper =>
  extension('ClientHello', Type.key_share, vector(2, share(groupId, key)));
const retry = (bodies: object, suiteId = 0x1301): Buffer =>
  encodeServerHello(RETRY_RANDOM, suiteId, { supported_versions: uint(2, 0x0304), ...bodies });
const instead = (sender: Sender, name: MessageName, ...messages: Buffer[]): Tamper =>
  change(sender, name, () => messages);
const before = (sender: Sender, name: MessageName, extra: Buffer): Tamper =>
  change(sender, name, (bytes) => [extra, bytes]);
const offeredPsk = Buffer.concat([
  vector(2, vector(2, Buffer.of(1)), uint(4, 0)),
  vector(2, vector(1, Buffer.alloc(32))),
]);
const keyUpdate = Buffer.of(24, 0, 0, 1, 0);

const mutualPair = (): Pair =>
  new Pair(
    { cert: identity.cert, key: identity.key, ecdhCurve: 'X25519:P-256:X25519MLKEM768' },
    { requestCert: true, ca: identity.cert },
  );

function expectRefusal(_: string, tamper: Tamper, expected: AlertName | number, pair = mutualPair()): void {
  expect(failureOf(() => pair.run(tamper)).errorCode).toBe(
    typeof expected === 'number' ? expected : alertCode(expected),
  );
}

describe('a server refuses', () => {
  const ch = (type: number, body?: Buffer): Tamper => extension('ClientHello', type, body);
  it.each<Case>([
    ['TLS 1.2', ch(Type.supported_versions), 'protocol_version'],
    ['versions without 1.3', ch(Type.supported_versions, uint16Vector(1, [0x0303])), 'protocol_version'],
    ['a legacy session ID', splice('client', 'ClientHello', 38, 1, 1, 7), PROTOCOL_VIOLATION],
    ['compression', splice('client', 'ClientHello', 48, 1, 1), 'illegal_parameter'],
    ['no transport parameters', ch(Type.quic_transport_parameters), 0x16d],
    ['no ALPN', ch(Type.application_layer_protocol_negotiation), 0x178],
    ['no key_share', ch(Type.key_share), 'missing_extension'],
    ['no supported_groups', ch(Type.supported_groups), 'missing_extension'],
    ['no signature_algorithms', ch(Type.signature_algorithms), 'missing_extension'],
    ['no usable signature scheme', ch(Type.signature_algorithms, uint16Vector(2, [0x0401])), 'handshake_failure'],
    ['a repeated extension', editExtensions('client', 'ClientHello', (all) => [...all, all[0]]), 'illegal_parameter'],
    ['bytes left over in an extension', ch(Type.early_data, Buffer.of(0)), 'decode_error'],
    ['a server name with a slash', ch(Type.server_name, encodeServerName('../etc')), 'illegal_parameter'],
    ['an X25519 share of small order', clientShare(0x1d, Buffer.alloc(32)), 'illegal_parameter'],
    ['a short X25519 share', clientShare(0x1d, Buffer.alloc(31, 9)), 'illegal_parameter'],
    ['a point off the curve', clientShare(0x17, Buffer.alloc(65, 4)), 'illegal_parameter'],
    ['an ML-KEM key out of range', clientShare(0x11ec, Buffer.alloc(1216, 0xff)), 'illegal_parameter'],
    ['a share for a group not listed', clientShare(0x18, Buffer.alloc(97, 4)), 'illegal_parameter'],
    [
      'a PSK that is not last',
      editExtensions('client', 'ClientHello', (all) => [[Type.pre_shared_key, offeredPsk], ...all]),
      'illegal_parameter',
    ],
    [
      'a PSK without modes',
      editExtensions('client', 'ClientHello', (all) => [
        ...all.filter(([type]) => type !== Type.psk_key_exchange_modes),
        [Type.pre_shared_key, offeredPsk],
      ]),
      'missing_extension',
    ],
    [
      'a huge ClientHello, at its header',
      instead('client', 'ClientHello', Buffer.of(1, 0, 0x40, 1)),
      CRYPTO_BUFFER_EXCEEDED,
    ],
    [
      'data behind the ClientHello',
      change('client', 'ClientHello', (bytes) => Buffer.concat([bytes, Buffer.of(1)])),
      PROTOCOL_VIOLATION,
    ],
    ['more Initial data later', change('client', 'ClientHello', (bytes) => [bytes, bytes]), PROTOCOL_VIOLATION],
    ['EndOfEarlyData', before('client', 'Finished', Buffer.of(5, 0, 0, 0)), 'unexpected_message'],
  ])('%s', (...row) => expectRefusal(...row));

  it('a second ClientHello that still has no share', () => {
    const pair = new Pair({}, { ecdhCurve: 'P-256' });
    expectRefusal('', ch(Type.key_share, vector(2)), 'illegal_parameter', pair);
    expect(pair.client.sent).toHaveLength(2);
  });

  it('a KeyUpdate or a NewSessionTicket after the handshake, and stays failed', () => {
    for (const message of [keyUpdate, Buffer.of(4, 0, 0, 0)]) {
      const { tls } = new Pair().run().server;
      const failure = failureOf(() => tls.receive('application', message));
      expect(failure.errorCode).toBe(0x10a);
      expect(failureOf(() => tls.receive('application', EMPTY))).toBe(failure);
    }
  });

  it('nothing for unknown extensions, groups or tickets', () => {
    const { client, server } = new Pair();
    client.tls.start();
    const greased = editExtensions('client', 'ClientHello', (all) => [
      [0x0a0a, Buffer.of(1)],
      ...all,
      [Type.pre_shared_key, offeredPsk],
    ]);
    server.tls.receive('initial', greased(client.sent[0], client)[0].bytes);
    expect(server.events).toContain('send Finished');
  });
});

describe('a client refuses', () => {
  const sh = (type: number, body?: Buffer): Tamper => extension('ServerHello', type, body);
  const ee = (type: number, body?: Buffer): Tamper => extension('EncryptedExtensions', type, body);
  const askP256 = retry({ key_share: uint(2, 0x17) });
  it.each<Case>([
    ['TLS 1.2', sh(Type.supported_versions), 'protocol_version'],
    ['a version not offered', sh(Type.supported_versions, uint(2, 0x0303)), 'illegal_parameter'],
    ['a session ID', splice('server', 'ServerHello', 38, 1, 1, 7), 'illegal_parameter'],
    ['a suite not offered', splice('server', 'ServerHello', 40, 1, 4), 'illegal_parameter'],
    ['no key share', sh(Type.key_share), 'missing_extension'],
    ['a share for another group', sh(Type.key_share, share(0x17, Buffer.alloc(65, 4))), 'illegal_parameter'],
    ['a share of small order', sh(Type.key_share, share(0x1d, Buffer.alloc(32))), 'illegal_parameter'],
    ['a PSK not offered', sh(Type.pre_shared_key, uint(2, 0)), 'unsupported_extension'],
    [
      'ALPN in the clear',
      sh(Type.application_layer_protocol_negotiation, encodeProtocols(['test'])),
      'illegal_parameter',
    ],
    ['a retry that changes nothing', instead('server', 'ServerHello', retry({})), 'illegal_parameter'],
    [
      'a retry for the share it sent',
      instead('server', 'ServerHello', retry({ key_share: uint(2, 0x1d) })),
      'illegal_parameter',
    ],
    [
      'a retry for a group not listed',
      instead('server', 'ServerHello', retry({ key_share: uint(2, 0x18) })),
      'illegal_parameter',
    ],
    ['a second retry', instead('server', 'ServerHello', askP256, askP256), 'unexpected_message'],
    [
      'another suite after a retry',
      before('server', 'ServerHello', retry({ cookie: vector(2, Buffer.of(1)) }, 0x1303)),
      'illegal_parameter',
    ],
    ['no transport parameters', ee(Type.quic_transport_parameters), 0x16d],
    ['no ALPN', ee(Type.application_layer_protocol_negotiation), 0x178],
    ['a protocol not offered', ee(Type.application_layer_protocol_negotiation, encodeProtocols(['h3'])), 0x178],
    ['early data not offered', ee(Type.early_data, EMPTY), 'unsupported_extension'],
    ['an unknown extension', ee(0x0a0a, EMPTY), 'unsupported_extension'],
    ['an empty Certificate', instead('server', 'Certificate', encodeCertificate([])), 'decode_error'],
    [
      'a certificate in PEM',
      instead('server', 'Certificate', encodeCertificate([Buffer.from(identity.cert)])),
      'bad_certificate',
    ],
    [
      'too many certificates',
      instead('server', 'Certificate', encodeCertificate(Array<Buffer>(17).fill(Buffer.of(1)))),
      'bad_certificate',
    ],
    ['a huge Certificate', instead('server', 'Certificate', Buffer.of(11, 1, 0, 1)), CRYPTO_BUFFER_EXCEEDED],
    ['a KeyUpdate', instead('server', 'NewSessionTicket', keyUpdate), 0x10a],
    [
      'a late CertificateRequest',
      instead('server', 'NewSessionTicket', encodeCertificateRequest([0x0807])),
      PROTOCOL_VIOLATION,
    ],
    ['a limit on early data', extension('NewSessionTicket', Type.early_data, uint(4, 16_384)), PROTOCOL_VIOLATION],
  ])('%s', (...row) => expectRefusal(...row));

  it('nothing in a retry with a cookie, which it echoes', () => {
    const { client } = new Pair();
    client.tls.start();
    client.tls.receive('initial', retry({ cookie: vector(2, Buffer.from('a cookie')) }));
    const [first, second] = client.sent.map(({ bytes }) => bytes);
    expect(second.subarray(-8).toString()).toBe('a cookie');
    expect(second.subarray(51, first.length)).toEqual(first.subarray(51));
  });

  it('in a resumption a certificate request, a PSK out of range, and 0-RTT on other terms', () => {
    const server = serverContext({ earlyData: true });
    const session = new Pair({}, server).run().client.sessions[0];
    const resuming = (): Pair => new Pair({ session, earlyData: true, alpn: ['test', 'h3'] }, server);
    expectRefusal(
      '',
      before('server', 'Finished', encodeCertificateRequest([0x0807])),
      'unexpected_message',
      resuming(),
    );
    expectRefusal('', sh(Type.pre_shared_key, uint(2, 1)), 'illegal_parameter', resuming());
    expectRefusal(
      '',
      ee(Type.application_layer_protocol_negotiation, encodeProtocols(['h3'])),
      'illegal_parameter',
      resuming(),
    );
  });

  it.each(['ec', 'rsa'] as const)('a wrong or PKCS #1 signature by an %s key', async (keyType) => {
    const { cert, key } = await createCertificate({ keyType });
    const pair = (): Pair => new Pair({ ca: cert }, { cert, key });
    expectRefusal('', change('server', 'CertificateVerify', flipLastBit), 'decrypt_error', pair());
    expectRefusal('', splice('server', 'CertificateVerify', 4, 2, 4, 1), 'illegal_parameter', pair());
  });
});

describe.each(['client', 'server'] as const)('from the %s', (sender) => {
  function expectIncomplete(tamper: Tamper, expected: AlertName): void {
    const pair = mutualPair();
    expectRefusal('', tamper, expected, pair);
    const receiver = sender === 'client' ? pair.server : pair.client;
    expect([receiver.complete, receiver.tls.authorized, receiver.secrets.has('application read')]).toEqual([
      false,
      false,
      false,
    ]);
  }

  it.each(['CertificateVerify', 'Finished'] as const)('a wrong %s is refused', (name) => {
    expectIncomplete(change(sender, name, flipLastBit), 'decrypt_error');
  });

  it('a short Finished is refused', () => expectIncomplete(splice(sender, 'Finished', 4, 1), 'decode_error'));

  const flight: MessageName[] = ['Certificate', 'CertificateVerify'];
  if (sender === 'server') flight.push('EncryptedExtensions');

  it.each(flight)('a skipped %s is refused', (name) => expectIncomplete(instead(sender, name), 'unexpected_message'));

  it.each(flight)('a repeated %s is refused', (name) => {
    expectIncomplete(
      change(sender, name, (bytes) => [bytes, bytes]),
      'unexpected_message',
    );
  });

  it('a flight in reverse is refused', () => {
    const reversed: Tamper = (message, from) => {
      if (from.name !== sender || message.level !== 'handshake') return [message];
      return nameOf(message.bytes) === 'Finished'
        ? from.sent.filter(({ level }) => level === 'handshake').reverse()
        : [];
    };
    expectIncomplete(reversed, 'unexpected_message');
  });

  it('a Finished at the wrong level is refused', () => {
    const misplaced: Tamper = (message, from) => [
      from.name === sender && nameOf(message.bytes) === 'Finished' ? { ...message, level: 'initial' } : message,
    ];
    expectRefusal('', misplaced, PROTOCOL_VIOLATION);
  });
});

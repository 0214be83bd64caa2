/** Which packets are dropped and which are answered, where no error code is at stake. */
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { initialKeys } from '../../src/core/protection/packet-keys.js';
import { encodeRetry } from '../../src/core/protection/retry.js';
import * as header from '../../src/core/wire/header.js';
import { Reader } from '../../src/core/wire/reader.js';
import type { TransportParameters } from '../../src/core/wire/transport-parameters.js';
import { VERSION_1, VERSION_2 } from '../../src/core/wire/versions.js';
import { cipherProvider } from '../../src/runtime/fast-path.js';
import { serverContext } from '../tls/harness.js';
import { damages, runs } from '../tls/properties.js';
import { MULTIPATH_FRAMES, STANDARD_FRAMES } from '../wire/samples.js';
import {
  CLIENT,
  crypto,
  encode,
  fill,
  hex,
  other,
  resumingPair,
  ScriptedPair,
  seal,
  SIDES,
  times,
  withParameters,
  type ScriptedOptions,
} from './scripted-pair.js';

const { NO_BYTES } = header;
const ID = hex('0102030405060708');
const CLOSE = '1c 01 00 00';
const isReserved = (versionId: number) => (versionId & 0x0f0f0f0f) === 0x0a0a0a0a;
const isRetry = (datagram: Buffer) => datagram[0] >> 4 === 0xf;

function answersTo(datagram: Buffer, from = CLIENT): Buffer[] {
  const pair = new ScriptedPair();
  pair.deliver('server', datagram, from);
  return pair.drain('server');
}

function initial(destinationId: Buffer, sourceId = ID): Buffer {
  const keys = initialKeys(cipherProvider, VERSION_1, destinationId, 'client');
  return seal(
    keys,
    { type: 'initial', version: VERSION_1, destinationId, sourceId, token: NO_BYTES },
    0,
    encode(['01']),
  );
}

describe('a server', () => {
  it('answers an Initial packet', () => expect(answersTo(fill(initial(ID)))).toHaveLength(1));

  it.each<[string, Buffer]>([
    ['RFC 9000, 5.2.2: a small datagram of an unknown version', Buffer.concat([hex('c0 1a2a3a4a')], 1199)],
    ['RFC 9000, 5.2.2: a Handshake packet of no connection', fill(hex('e0 00000001 08 0102030405060708 00 4100'))],
    ['RFC 9000, 6.1: a Version Negotiation packet', fill(hex('c0 00000000'))],
    ['RFC 9000, 7.2: a first destination ID of 7 bytes', fill(initial(ID.subarray(1)))],
    ['RFC 9000, 10.3.3: a packet too short for a shorter reset', Buffer.alloc(21, 0x40)],
    ['RFC 9000, 14.1: an Initial packet in 1,199 bytes', fill(initial(ID)).subarray(0, 1199)],
    ['RFC 9000, 17.2: a connection ID of 21 bytes', fill(initial(ID, Buffer.alloc(21)))],
    ['an Initial packet that does not open', fill(initial(ID).fill(0, 30))],
  ])('drops %s', (_, datagram) => expect(answersTo(datagram)).toEqual([]));

  it('drops what claims to come from port 0', () =>
    expect(answersTo(fill(initial(ID)), { ...CLIENT, port: 0 })).toEqual([]));

  it('RFC 9000, 6.1 and 6.3: lists its versions and a reserved one, for connection IDs of any length', () => {
    const id = Buffer.alloc(255, 1);
    const reader = new Reader(answersTo(fill(Buffer.concat([hex('80 ff00001d ff'), id, hex('01 02')])))[0]);
    expect(header.decodeInvariantHeader(reader)).toMatchObject({
      versionId: 0,
      destinationId: hex('02'),
      sourceId: id,
    });
    expect(header.decodeVersionList(reader).map((each) => isReserved(each) || each)).toEqual([1, VERSION_2.id, true]);
  });

  it('RFC 9000, 10.3: sends a reset that is shorter than its cause, and looks like a short header', () => {
    const resets = [22, 43, 1200].map((length) => answersTo(Buffer.alloc(length, 0x40))[0]);
    expect(resets.map((reset) => [reset.length, reset[0] >> 6])).toEqual([
      [21, 1],
      [42, 1],
      [43, 1],
    ]);
  });

  it('RFC 9369, 5: does not resume from a ticket of another version', () => {
    const serverTls = serverContext();
    const [session] = new ScriptedPair({ serverTls }).run().data('client', 'session');
    const resumes = (version: 1 | 2) => {
      // The client's TLS is told that the version is still 1.
      const script: NonNullable<ScriptedOptions['client']>['script'] = (handshake) => {
        const { originalVersion } = handshake;
        const honest = handshake.sendCrypto.bind(handshake);
        Object.assign(handshake, { originalVersion: VERSION_1 });
        handshake.sendCrypto = (...args) => {
          Object.assign(handshake, { originalVersion });
          honest(...args);
        };
      };
      const pair = new ScriptedPair({ serverTls, client: { session, versions: [version], script } });
      pair.expectOpen();
      return pair.server.handshake.tls.resumed;
    };
    expect([resumes(1), resumes(2)]).toEqual([true, false]);
  });
});

describe('tokens', () => {
  const server = { alwaysRetry: true };
  const afterRetry = () => {
    const pair = new ScriptedPair({ server });
    pair.flight('client');
    pair.flight('server');
    return pair;
  };

  it('RFC 9000, 8.1.2: an old Retry token gets INVALID_TOKEN', () => {
    const pair = afterRetry();
    pair.nowMs += 17_000;
    pair.run().expectRefusal('client', 'INVALID_TOKEN');
  });

  it('RFC 9000, 8.1.2: a Retry token from another port gets INVALID_TOKEN', () => {
    const pair = afterRetry();
    pair.deliver('server', pair.drain('client')[0], { ...CLIENT, port: 1 });
    pair.expectRefusal('client', 'INVALID_TOKEN');
  });

  it('RFC 9000, 8.1.3: a NEW_TOKEN token holds for a day, one address and one version, and any other is no error', () => {
    const first = new ScriptedPair().run();
    first.endpoint.onHandshakeComplete(first.server);
    const [token] = first.run().data('client', 'token');
    const retried = (client: ScriptedOptions['client'], from = CLIENT, nowMs = 0) => {
      const pair = Object.assign(new ScriptedPair({ server, client: { token, ...client } }), { nowMs });
      pair.deliver('server', pair.drain('client')[0], from);
      return (
        pair.accepted.size === 0 &&
        pair.replies[0].length < 128 &&
        pair.flight('server') === 1 &&
        pair.client.termination.isOpen
      );
    };
    expect(retried({}, { ...CLIENT, port: 1 }, 23 * 3600_000)).toBe(false);
    expect(retried({}, CLIENT, 25 * 3600_000)).toBe(true);
    expect(retried({}, { ...CLIENT, address: '192.0.2.3' })).toBe(true);
    expect(retried({ versions: [2] })).toBe(true);
    expect(retried({ token: Buffer.alloc(60, 0xa1) })).toBe(true);
  });
});

describe('a client', () => {
  const retryFor = (
    { client: { handshake } }: ScriptedPair,
    fields = {},
    originalId = handshake.originalDestinationId,
  ) =>
    encodeRetry(
      { version: VERSION_1, destinationId: handshake.sourceId, sourceId: ID, token: ID, ...fields },
      originalId,
    );
  const negotiationFor = (
    { client: { handshake } }: ScriptedPair,
    ids: number[],
    destinationId = handshake.originalDestinationId,
  ) =>
    header.encodeVersionNegotiation({ firstByte: 0, versionId: 1, sourceId: handshake.sourceId, destinationId }, ids);

  it.each<[string, (pair: ScriptedPair) => Buffer]>([
    ['RFC 9000, 6.2: Version Negotiation that lists its version', (pair) => negotiationFor(pair, [2, 1])],
    ['RFC 9000, 17.2.1: Version Negotiation for another connection ID', (pair) => negotiationFor(pair, [2], ID)],
    ['RFC 9000, 17.2.5: a Retry with a wrong tag', (pair) => retryFor(pair, {}, ID)],
    ['RFC 9000, 17.2.5: a Retry without a token', (pair) => retryFor(pair, { token: NO_BYTES })],
    [
      'RFC 9000, 17.2.5: a Retry that keeps the connection ID',
      (pair) => retryFor(pair, { sourceId: pair.client.handshake.originalDestinationId }),
    ],
    ['RFC 9369, 4.1: a Retry in another version', (pair) => retryFor(pair, { version: VERSION_2 })],
  ])('drops %s', (_, make) => {
    const pair = new ScriptedPair();
    pair.flight('client');
    pair.deliver('client', make(pair));
    pair.expectOpen();
  });

  it.each([false, true])(
    'RFC 9000, 6.2 and 17.2.5: drops both once the server has answered (with a Retry: %s)',
    (alwaysRetry) => {
      const pair = new ScriptedPair({ server: { alwaysRetry } });
      pair.flight('client');
      const [answer] = pair.drain('server');
      expect(isRetry(answer)).toBe(alwaysRetry);
      for (const datagram of [answer, retryFor(pair), negotiationFor(pair, [2])]) pair.deliver('client', datagram);
      pair.expectOpen();
    },
  );

  it.each([
    ['RFC 9000, 7.2: another source ID', { sourceId: ID }, true],
    ['RFC 9000, 17.2.2: a token', { token: ID }, true],
    ['nothing wrong', {}, false],
  ])('given an Initial packet with %s, drops it: %s', (_, fields, dropped) => {
    const pair = new ScriptedPair();
    pair.flight('client');
    pair.flight('server');
    const { handshake } = pair.server;
    pair.deliver(
      'client',
      seal(handshake.initial!.writeKeys!, { ...handshake.longHeader('initial'), ...fields }, 9, encode([CLOSE])),
    );
    expect(pair.client.termination.isOpen).toBe(dropped);
  });

  it('RFC 9000, 9: drops packets from an unknown server address', () => {
    new ScriptedPair()
      .run()
      .send('server', [CLOSE], { from: { address: '192.0.2.66', port: 443 } })
      .expectOpen();
  });

  it.each([0x40, 0xc0])(
    'RFC 9000, 10.3: takes a datagram that starts with %d and ends in the token for a reset',
    (firstByte) => {
      const pair = new ScriptedPair().run();
      const reset = Buffer.concat([Buffer.alloc(30, firstByte), pair.server.handshake['resetToken']]);
      pair.deliver('client', reset.subarray(0, -1));
      pair.expectOpen();
      pair.deliver('client', reset);
      expect([pair.error('client')?.code, pair.drain('client')]).toEqual(['ERR_QUIC_STATELESS_RESET', []]);
    },
  );

  it('RFC 9000, 7.4.1: keeps to the remembered parameters until it has 1-RTT keys', () => {
    let held = NO_BYTES;
    const { script: raise } = withParameters((parameters) => (parameters.initialMaxStreamDataUni *= 2));
    const pair = resumingPair({
      server: {
        script(handshake) {
          const send = handshake.sendCrypto.bind(handshake);
          raise!(handshake);
          handshake.sendCrypto = (level, bytes) =>
            bytes[0] === 20 && held === NO_BYTES ? void (held = bytes) : send(level, bytes);
        },
      },
    });
    const limit = () => pair.client.streams.open(true)!.sender!.limit;
    const remembered = limit();
    pair.run();
    expect([pair.client.handshake.tls.earlyDataAccepted, limit()]).toEqual([true, remembered]);
    pair.server.handshake.sendCrypto('handshake', held);
    pair.expectOpen();
    expect(limit()).toBe(2 * remembered);
  });

  it('RFC 9000, 14.1: closes in a datagram that the server takes, also with the longest token', () => {
    const pair = new ScriptedPair({
      client: { token: Buffer.alloc(768), servername: `${'a'.repeat(63)}.`.repeat(3) + 'test' },
    }).run();
    expect(pair.error('server')).toMatchObject({ remote: true, errorCode: pair.error('client')!.errorCode });
  });
});

describe.each(SIDES)('a %s', (side) => {
  it('RFC 9000, 15 and 18.1: offers a reserved version and a reserved parameter', () => {
    const offered: TransportParameters[] = [];
    new ScriptedPair({ [side]: withParameters((parameters) => void offered.push(parameters)) }).run();
    const [{ versionInformation, extensions }] = offered;
    expect(versionInformation?.available.filter(isReserved)).toHaveLength(1);
    expect([...extensions.keys()].filter((id) => Number(id) % 31 === 27)).toHaveLength(1);
  });

  it('RFC 9000, 10.2.1: that is closing answers ever fewer packets', () => {
    const pair = new ScriptedPair().run();
    pair[side].close(7, '', pair.nowMs);
    const answers = times(100, () => pair.send(other(side), ['01']).drain(side).length);
    expect(answers.flatMap((count, index) => (count > 0 ? [index + 1] : []))).toEqual([1, 2, 4, 8, 16, 32, 64]);
  });

  it('RFC 9000, 10.2.2: that is draining sends nothing', () => {
    expect(new ScriptedPair().run().send(other(side), ['01', CLOSE]).send(other(side), ['01']).drain(side)).toEqual([]);
  });

  it("RFC 9000, 10.2.3: keeps the application's code and reason out of the handshake", () => {
    const pair = new ScriptedPair();
    pair.flight('client');
    pair[side].close(7, 'secret', pair.nowMs);
    expect(pair.run().error(other(side))).toMatchObject({ errorCode: 0x0c, reason: '' });
  });

  it('RFC 9000, 12.3: handles a packet once', () => {
    const pair = new ScriptedPair().run();
    const packet = pair.forge(other(side), ['30 aa']);
    for (const copy of [packet, packet]) pair.deliver(side, copy);
    expect(pair.data(side, 'datagram')).toEqual([hex('aa')]);
  });
});

it('RFC 9001, 5.7: a server holds 1-RTT packets back until the handshake is complete', () => {
  const pair = new ScriptedPair();
  pair.flight('client');
  pair.flight('server');
  expect(pair.send('client', ['30 aa']).data('server', 'datagram')).toEqual([]);
  expect(pair.run().data('server', 'datagram')).toEqual([hex('aa')]);
});

describe('a ClientHello of 1,800 bytes in shuffled fragments over two datagrams', () => {
  it.each([
    ['in order', [0, 1]],
    ['reversed', [1, 0]],
    ['with the first lost', [1]],
    ['with the second lost', [0]],
  ])('completes the handshake: %s', (_, order) => {
    let hello = NO_BYTES;
    const script: NonNullable<ScriptedOptions['client']>['script'] = (handshake) => {
      const send = handshake.sendCrypto.bind(handshake);
      handshake.sendCrypto = (level, bytes) => send(level, level === 'initial' ? (hello = bytes) : bytes);
    };
    const alpn = ['test', 'x'.repeat(200), 'y'.repeat(130)];
    const pair = new ScriptedPair({ client: { script, alpn, ecdhCurve: 'X25519MLKEM768:X25519' } });
    expect(hello.length).toBeGreaterThanOrEqual(1800);
    const size = Math.ceil(hello.length / 14);
    const fragments = times(14, (index) => (5 * index + 3) % 14).map((place) =>
      crypto(place * size, hello.subarray(place * size, (place + 1) * size)),
    );
    const datagrams = [0, 7].map((from) =>
      pair.forge(
        'client',
        fragments.slice(from, from + 7).flatMap((each) => [each, '01 0000']),
        { type: 'initial' },
      ),
    );
    // The client's own first flight goes nowhere, so that only a retransmission can make up for a loss.
    pair.drain('client');
    for (const index of order) pair.deliver('server', datagrams[index]);
    if (order.length === 1) {
      pair.run();
      pair.client.handleTimeout((pair.nowMs = pair.client.deadlineMs));
    }
    pair.expectOpen();
  });
});

describe('whatever a peer sends', () => {
  const serverTls = serverContext();
  const frames = fc.constantFrom(...[...STANDARD_FRAMES, ...MULTIPATH_FRAMES].map(([bytes]) => bytes));

  /** Each end is open or has closed for a reason of the protocol, and does not want to be woken in the past. */
  function expectSound(pair: ScriptedPair): void {
    pair.run();
    for (const connection of [pair.client, ...pair.accepted]) {
      connection.handleTimeout(pair.nowMs);
      while (connection.pollTransmit(pair.nowMs));
      expect(connection.deadlineMs).toBeGreaterThan(pair.nowMs);
      for (const event of connection.context.events)
        if (event.type === 'close') expect(event.error?.code).not.toBe('ERR_QUIC_INTERNAL');
    }
  }

  it('under its keys causes no internal error and no busy loop', () => {
    const property = fc.property(
      fc.constantFrom(...SIDES),
      fc.array(frames, { minLength: 1, maxLength: 4 }),
      damages,
      (sender, list, damage) => {
        expectSound(new ScriptedPair({ serverTls }).run().send(sender, [damage(encode(list)).toString('hex')]));
      },
    );
    fc.assert(property, runs(100));
  });

  it('as a damaged datagram of the handshake does the same', () => {
    const property = fc.property(
      fc.nat(3),
      fc.boolean(),
      fc.constantFrom(60, 1200),
      damages,
      (flights, alwaysRetry, span, damage) => {
        const pair = new ScriptedPair({ serverTls, server: { alwaysRetry } });
        for (let index = 0; index < flights; index++) pair.flight(SIDES[index % 2]);
        for (const datagram of pair.drain(SIDES[flights % 2])) {
          const damaged = Buffer.concat([damage(datagram.subarray(0, span)), datagram.subarray(span)]);
          for (const each of [damaged, datagram]) pair.deliver(other(SIDES[flights % 2]), each);
        }
        expectSound(pair);
      },
    );
    fc.assert(property, runs(100));
  });
});

/** Each limit of the transport is reached, and passed. Those of TLS are tested with TLS. */
import { describe, expect, it } from 'vitest';
import * as limits from '../../src/core/limits.js';
import { initialKeys } from '../../src/core/protection/packet-keys.js';
import { encodeRetry } from '../../src/core/protection/retry.js';
import { Copies } from '../../src/core/scheduling/copies.js';
import type { PacketBuilder } from '../../src/core/connection/packet-builder.js';
import type { SentPacket } from '../../src/core/recovery/sent-packet.js';
import { SentPackets } from '../../src/core/recovery/sent-packets.js';
import * as header from '../../src/core/wire/header.js';
import { Reader } from '../../src/core/wire/reader.js';
import { VERSION_1 } from '../../src/core/wire/versions.js';
import { cipherProvider } from '../../src/runtime/fast-path.js';
import { A, withPair } from '../support/pair.js';
import {
  ack,
  CLIENT,
  crypto,
  encode,
  fill,
  hex,
  newId,
  ScriptedPair,
  seal,
  stream,
  times,
  withParameters,
  type Content,
} from './scripted-pair.js';

let nextId = 0;

/** Starts a handshake that goes no further, and says what became of it. */
function knock(
  pair: ScriptedPair,
  address = CLIENT.address,
  answersRetry = false,
): 'accepted' | 'retry' | 'refused' | 'dropped' {
  const send = (destinationId: Buffer, token: Buffer) => {
    const fields = { type: 'initial', version: VERSION_1, destinationId, sourceId: destinationId, token } as const;
    const keys = initialKeys(cipherProvider, VERSION_1, destinationId, 'client');
    pair.deliver('server', fill(seal(keys, fields, 0, encode(['01']))), { address, port: 1 });
    return pair.replies.pop();
  };
  const before = pair.accepted.size;
  let reply = send(hex((++nextId).toString(16).padStart(16, '0')), header.NO_BYTES);
  if (reply && reply[0] >> 4 === 0xf && answersRetry) {
    const reader = new Reader(reply);
    const retry = header.decodeLongHeader(reader, header.decodeInvariantHeader(reader), VERSION_1);
    reply = send(retry.sourceId, retry.token);
  }
  if (reply) return reply[0] >> 4 === 0xf ? 'retry' : 'refused';
  return pair.accepted.size > before ? 'accepted' : 'dropped';
}

function tally(outcomes: string[]): Record<string, number> {
  const counts: Record<string, number> = {};
  for (const outcome of outcomes) counts[outcome] = (counts[outcome] ?? 0) + 1;
  return counts;
}

/** The client sends these frames in as few packets as hold them, and hears nothing meanwhile. */
function sendAll(pair: ScriptedPair, contents: Content[]): ScriptedPair {
  for (let at = 0; at < contents.length; at += 1000) pair.send('client', contents.slice(at, at + 1000));
  return pair;
}

describe('an endpoint', () => {
  it('maxConnections: refuses one more, until one has gone', () => {
    const pair = new ScriptedPair({ server: { maxConnections: 1 } });
    expect(knock(pair)).toBe('accepted');
    pair.deliver('server', pair.drain('client')[0]);
    pair.deliver('client', pair.replies[0]);
    expect(pair.error('client')).toMatchObject({ errorCode: 0x02, remote: true });
    pair.replies.length = 0;
    pair.endpoint.remove(pair.server);
    expect(knock(pair)).toBe('accepted');
  });

  it('MAX_HANDSHAKES: refuses one more', () => {
    const pair = new ScriptedPair();
    const outcomes = times(limits.MAX_HANDSHAKES + 1, (index) => knock(pair, `192.0.2.${index % 200}`, true));
    expect(tally(outcomes)).toEqual({ accepted: limits.MAX_HANDSHAKES, refused: 1 });
  });

  it.each([
    [() => '192.0.2.7', '192.0.2.8'],
    [(index: number) => `2001:db8::${index + 1}`, '2001:db8:0:1::1'],
  ])(
    'MAX_HANDSHAKES_PER_ADDRESS: drops one more from a host once half the places are taken (%#)',
    (addressOf, neighbour) => {
      const pair = new ScriptedPair({ server: { alwaysRetry: true } });
      const knocks = (count: number, address: typeof addressOf) =>
        tally(times(count + 1, (index) => knock(pair, address(index), true)));
      const { MAX_HANDSHAKES, MAX_HANDSHAKES_PER_ADDRESS: most } = limits;
      expect(knocks(MAX_HANDSHAKES / 2, addressOf)).toEqual({ accepted: MAX_HANDSHAKES / 2, dropped: 1 });
      expect(knocks(most, () => neighbour)).toEqual({ accepted: most, dropped: 1 });
      pair.endpoint.onHandshakeComplete([...pair.accepted].at(-1)!);
      expect(knocks(1, () => neighbour)).toEqual({ accepted: 1, dropped: 1 });
    },
  );

  it('UNVALIDATED_HANDSHAKE_BURST and _PER_SECOND: asks for a Retry, unless handshakes finish', () => {
    const pair = new ScriptedPair();
    const knocks = (count: number) => tally(times(count + 1, () => knock(pair)));
    expect(knocks(limits.UNVALIDATED_HANDSHAKE_BURST)).toEqual({
      accepted: limits.UNVALIDATED_HANDSHAKE_BURST,
      retry: 1,
    });
    pair.nowMs += 1000;
    expect(knocks(limits.UNVALIDATED_HANDSHAKES_PER_SECOND)).toEqual({
      accepted: limits.UNVALIDATED_HANDSHAKES_PER_SECOND,
      retry: 1,
    });
    pair.endpoint.onHandshakeComplete(pair.server);
    expect(knocks(1)).toEqual({ accepted: 1, retry: 1 });
  });

  it('STATELESS_REPLIES_PER_SECOND: leaves the rest unanswered', () => {
    const pair = new ScriptedPair();
    const causes = [Buffer.alloc(50, 0x40), fill(hex('c0 1a2a3a4a'))];
    for (let count = 0; count <= limits.STATELESS_REPLIES_PER_SECOND; count++)
      pair.deliver('server', causes[count % 2]);
    expect(pair.replies).toHaveLength(limits.STATELESS_REPLIES_PER_SECOND);
  });
});

describe('a handshake', () => {
  it('DEFAULT_HANDSHAKE_TIMEOUT_MS: ends then, however busy it is', () => {
    const pair = new ScriptedPair();
    for (; pair.nowMs < limits.DEFAULT_HANDSHAKE_TIMEOUT_MS; pair.nowMs += 1000) {
      pair.send('client', ['01'], { type: 'initial' }).server.handleTimeout(pair.nowMs);
    }
    expect(pair.error('server')).toBeUndefined();
    pair.server.handleTimeout(pair.nowMs);
    expect([pair.error('server')?.code, pair.server.termination.state]).toEqual([
      'ERR_QUIC_HANDSHAKE_TIMEOUT',
      'closed',
    ]);
  });

  it('DEFAULT_HANDSHAKE_TIMEOUT_MS: that has failed is forgotten by then, whatever its max_ack_delay', () => {
    const pair = new ScriptedPair({ client: withParameters((parameters) => (parameters.maxAckDelayMs = 16_000)) });
    pair.flight('client');
    expect(pair.send('client', ['21'], { type: 'initial' }).server.deadlineMs).toBe(
      1 + limits.DEFAULT_HANDSHAKE_TIMEOUT_MS,
    );
  });

  it('DEFAULT_IDLE_TIMEOUT_MS: that is over holds no longer in silence, whatever the peer asks for', () => {
    const pair = new ScriptedPair({ client: { idleTimeoutMs: 0 } }).run();
    pair.server.handleTimeout(limits.DEFAULT_IDLE_TIMEOUT_MS - 1);
    expect(pair.error('server')).toBeUndefined();
    pair.server.handleTimeout(limits.DEFAULT_IDLE_TIMEOUT_MS + pair.nowMs);
    expect(pair.error('server')?.code).toBe('ERR_QUIC_IDLE_TIMEOUT');
  });

  it.each<[string, Content[], Content]>([
    [
      'MAX_CRYPTO_BUFFER_BYTES',
      [crypto(limits.MAX_CRYPTO_BUFFER_BYTES - 1, hex('00'))],
      crypto(limits.MAX_CRYPTO_BUFFER_BYTES, hex('00')),
    ],
    [
      'MAX_CRYPTO_GAPS',
      times(limits.MAX_CRYPTO_GAPS + 1, (index) => crypto(2 * index + 1, hex('00'))),
      crypto(9000, hex('00')),
    ],
  ])('%s: gets CRYPTO_BUFFER_EXCEEDED', (_, within, beyond) => {
    const pair = new ScriptedPair().send('client', within, { type: 'initial' });
    expect(pair.error('server')).toBeUndefined();
    pair.send('client', [beyond], { type: 'initial' }).expectRefusal('client', 'CRYPTO_BUFFER_EXCEEDED');
  });

  it('MAX_UNDECRYPTABLE_BYTES: keeps no more packets for keys to come, however small', () => {
    const pair = new ScriptedPair();
    pair.flight('client');
    pair.flight('server');
    for (let count = 0; count < 100; count++) pair.send('client', ['30']);
    expect(pair.run().data('server', 'datagram')).toHaveLength(Math.ceil(limits.MAX_UNDECRYPTABLE_BYTES / 1200));
  });

  it('MAX_TOKEN_BYTES: ignores a Retry with a longer token', () => {
    const heard = (tokenBytes: number) => {
      const pair = new ScriptedPair();
      const { handshake } = pair.client;
      const fields = {
        version: VERSION_1,
        destinationId: handshake.sourceId,
        sourceId: Buffer.alloc(20),
        token: Buffer.alloc(tokenBytes),
      };
      pair.deliver('client', encodeRetry(fields, handshake.originalDestinationId));
      return [handshake.serverHeard, pair.drain('client')[0].length];
    };
    expect([heard(limits.MAX_TOKEN_BYTES), heard(limits.MAX_TOKEN_BYTES + 1)]).toEqual([
      [true, 1200],
      [false, 1200],
    ]);
  });
});

describe('a connection', () => {
  // The first windows, streams, paths and connection IDs are passed in frames.test.ts.
  it('DEFAULT_MAX_RECEIVE_WINDOW_BYTES: lets its window grow no further, however fast it is read', () => {
    const pair = new ScriptedPair().run();
    // Credit that is used up within a round trip widens the window.
    pair.server.paths.longestRttMs = () => 1000;
    let total = 0;
    // A reset frees its stream's credit at once, and so stands for data that is read at once.
    const skip = (streamId: number, finalSize: number): Content => ({
      type: 'reset_stream',
      streamId,
      errorCode: 0,
      finalSize,
    });
    for (let index = 0; index < 200; index++) pair.send('client', [skip(4 * index + 2, 1024 * 1024)]);
    for (let index = 0; pair.server.termination.isOpen; index++, total += 1024 * 1024)
      pair.send('client', [stream(4 * index, 1024 * 1024 - 1, 1)]);
    pair.expectRefusal('client', 'FLOW_CONTROL_ERROR');
    expect(total).toBeGreaterThan(0.7 * limits.DEFAULT_MAX_RECEIVE_WINDOW_BYTES);
    expect(total).toBeLessThanOrEqual(limits.DEFAULT_MAX_RECEIVE_WINDOW_BYTES + 1024 * 1024);
  });

  it('MAX_STREAM_GAPS: closes at one more', () => {
    const gap = (index: number) => stream(4 * (index % 10), 2 * index + 1, 1);
    const pair = sendAll(new ScriptedPair().run(), times(limits.MAX_STREAM_GAPS, gap));
    pair.expectOpen();
    pair.send('client', [gap(limits.MAX_STREAM_GAPS)]).expectRefusal('client', 'PROTOCOL_VIOLATION');
  });

  it('DEFAULT_MAX_SEND_BUFFER_BYTES: makes writers wait, however wide the path seems', () =>
    withPair({ links: [A] }, async ({ sim, server }) => {
      const { paths, streams } = server.driver.core;
      sim.tap = () => false;
      paths.lookaheadBytes = () => 2 ** 40;
      const chunk = Buffer.alloc(64 * 1024);
      for (let count = 0; count < 40; count++) {
        const writer = (await server.openStream()).on('error', () => undefined);
        for (let index = 0; index < 32; index++) writer.write(chunk);
      }
      await sim.sleep(10);
      expect(streams.outbound.heldBytes).toBeGreaterThanOrEqual(limits.DEFAULT_MAX_SEND_BUFFER_BYTES);
      expect(streams.outbound.heldBytes).toBeLessThanOrEqual(
        limits.DEFAULT_MAX_SEND_BUFFER_BYTES + 40 * 2 * chunk.length,
      );
    }));

  it('MAX_RECEIVED_RANGES and MAX_ACK_FRAME_RANGES: forgets the oldest ranges, and reports the newest', () => {
    const pair = new ScriptedPair().run();
    const send = (packetNumber: number) =>
      pair.send('client', ['30'], { packetNumber }).data('server', 'datagram').length;
    for (let index = 0; index <= limits.MAX_RECEIVED_RANGES; index++) send(100 + 2 * index);
    expect([send(99), send(103)]).toEqual([limits.MAX_RECEIVED_RANGES + 1, limits.MAX_RECEIVED_RANGES + 2]);
    expect(pair.server.paths.receiving[0].received.buildAck(0, 60_000, pair.nowMs).ranges).toHaveLength(
      2 * limits.MAX_ACK_FRAME_RANGES,
    );
  });

  it('MAX_SETTLED_PACKETS: gives up a packet that the peer leaves unacknowledged', () => {
    const pair = new ScriptedPair().run();
    const { recovery } = pair.server.paths.first;
    const flight = recovery.delivery.startFlight(0, pair.nowMs);
    const record = (inFlight: boolean) =>
      ({ inFlight, flight, bytes: 50, requeue: () => undefined }) as unknown as SentPacket;
    recovery.onPacketSent(recovery.application, record(true));
    for (let count = 1; count < limits.MAX_SETTLED_PACKETS - 20; count++)
      recovery.onPacketSent(recovery.application, record(false));
    expect(recovery.application.inFlightCount).toBeGreaterThan(0);
    for (let count = 0; count < 40; count++) recovery.onPacketSent(recovery.application, record(false));
    expect(recovery.application.firstPacketNumber).toBe(recovery.application.nextPacketNumber);
    expect(recovery.bytesInFlight).toBe(0);
  });

  it('MAX_REMEMBERED_LOSSES: forgets the oldest', () => {
    const sent = new SentPackets();
    for (let packetNumber = 0; packetNumber <= limits.MAX_REMEMBERED_LOSSES; packetNumber++)
      sent.onLost({ packetNumber } as SentPacket);
    expect(sent.takeSpuriouslyLost([1000, 0], 0).map(({ packetNumber }) => packetNumber)).toEqual(
      times(limits.MAX_REMEMBERED_LOSSES, (index) => index + 1),
    );
  });

  it('MAX_ISSUED_CONNECTION_IDS: issues no more to a peer that would take any number', () => {
    const client = withParameters((parameters) => (parameters.activeConnectionIdLimit = 2 ** 40));
    const { directory } = new ScriptedPair({ client: { ...client, dialect: null } }).run().server.paths.ids;
    expect(directory.size).toBe(limits.MAX_ISSUED_CONNECTION_IDS);
  });

  it('MAX_PENDING_RETIREMENTS: closes at one more that is unacknowledged', () => {
    const pair = new ScriptedPair().run();
    const rotate = (from: number, count: number) =>
      pair.send(
        'client',
        times(count, (index) => newId(from + index, from + index)),
      );
    const { MAX_PENDING_RETIREMENTS: most, MAX_ISSUED_CONNECTION_IDS: issued } = limits;
    rotate(issued, most - issued + 1);
    expect(pair.error('server')).toBeUndefined();
    rotate(most + 1, 1);
    expect(pair.error('server')).toMatchObject({ errorCode: 0x09 });
  });

  it('MAX_PENDING_RETIREMENTS: does not count those that are acknowledged', () => {
    const pair = new ScriptedPair().run();
    const { application } = pair.server.paths.first.recovery;
    for (let sequence = limits.MAX_ISSUED_CONNECTION_IDS; sequence < 3 * limits.MAX_PENDING_RETIREMENTS; sequence++) {
      pair.send('client', [newId(sequence, sequence)]).drain('server');
      pair.send('client', [ack([application.nextPacketNumber - 1, application.nextPacketNumber - 1])]);
    }
    expect(pair.error('server')).toBeUndefined();
  });

  it('MAX_ALTERNATE_ROUTES: keeps the newest 4-tuples', () => {
    const pair = new ScriptedPair().run();
    for (let port = 1; port <= 20; port++) pair.send('client', ['1a 0102030405060708'], { from: { ...CLIENT, port } });
    const ports = pair.server.paths.first.routes.all.map(({ tuple }) => tuple.remote.port);
    expect(ports).toEqual([
      CLIENT.port,
      ...times(limits.MAX_ALTERNATE_ROUTES, (index) => 21 - limits.MAX_ALTERNATE_ROUTES + index),
    ]);
  });

  it('MAX_PENDING_PATH_RESPONSES: answers the newest challenges, in one datagram', () => {
    const pair = new ScriptedPair().run().send(
      'client',
      times(100, (index) => ({ type: 'path_challenge', data: Buffer.alloc(8, index) })),
    );
    const { responses } = pair.server.paths.first.route;
    expect(responses.map((data) => 99 - data[0]).reverse()).toEqual(
      times(limits.MAX_PENDING_PATH_RESPONSES, (index) => index),
    );
    expect(pair.drain('server')).toHaveLength(1);
  });

  it('MAX_PENDING_CONTROL_FRAMES: closes when the peer causes frames and acknowledges none', () => {
    const pair = new ScriptedPair().run();
    let sequence = 1;
    while (pair.server.termination.isOpen && sequence < 2 * limits.MAX_PENDING_CONTROL_FRAMES) {
      pair.send(
        'client',
        times(3, () => ({ type: 'retire_connection_id', pathId: 0, sequence: sequence++ })),
      );
      if (pair.server.termination.isOpen) pair.drain('server');
    }
    pair.expectRefusal('client', 'PROTOCOL_VIOLATION');
    expect(Math.abs(sequence - limits.MAX_PENDING_CONTROL_FRAMES)).toBeLessThan(10);
  });

  it('MAX_QUEUED_COPIES: drops the oldest', () => {
    const copies = new Copies();
    const written: number[] = [];
    for (let index = 0; index <= limits.MAX_QUEUED_COPIES; index++)
      copies.push({ frame: { type: 'datagram', data: Buffer.of(index) }, sentMs: 0 });
    copies.write({ add: ({ data }: { data: Buffer }) => written.push(data[0]) } as unknown as PacketBuilder, 0);
    expect([written.length, written[0]]).toEqual([limits.MAX_QUEUED_COPIES, 1]);
  });

  it('MAX_QUEUED_DATAGRAMS: refuses to queue one more', () =>
    withPair({ links: [A] }, ({ client }) => {
      expect(times(limits.MAX_QUEUED_DATAGRAMS + 1, () => client.sendDatagram(Buffer.of(1))).indexOf(false)).toBe(
        limits.MAX_QUEUED_DATAGRAMS,
      );
      return Promise.resolve();
    }));

  it.each([
    ['datagram', '31 00'],
    ['token', '07 01 aa'],
  ] as const)('MAX_UNDELIVERED_EVENTS: drops one more %s', (type, frame) => {
    const pair = new ScriptedPair().run();
    pair.events('client');
    pair.send('server', [frame.repeat(limits.MAX_UNDELIVERED_EVENTS + 1)]);
    expect(pair.data('client', type)).toHaveLength(limits.MAX_UNDELIVERED_EVENTS);
  });
});

// Targets that are a client and a server joined in memory. Whatever one says, neither may throw, close with an internal
// error, send without end or ask to be woken in the past.
import assert from 'node:assert/strict';
import { resolveConfig } from '../dist/core/config.js';
import { PacketBuilder } from '../dist/core/connection/packet-builder.js';
import { createClient } from '../dist/core/endpoint/client.js';
import { ServerEndpoint } from '../dist/core/endpoint/server-endpoint.js';
import { RoutableIds } from '../dist/core/protection/routable-ids.js';
import { ClientContext } from '../dist/core/tls/client-context.js';
import { ServerContext } from '../dist/core/tls/server-context.js';
import { createCertificate } from '../dist/index.js';
import { cipherProvider } from '../dist/runtime/fast-path.js';
import { SeededRandom } from '../dist/sim/random.js';
import { FRAMES, hex } from './seeds.js';

const TLS_INTERNAL_ERROR = 0x150;
const MAX_FLIGHTS = 200;
const MAX_BURSTS = 1000;

const { cert, key } = await createCertificate({ keyType: 'ed25519' });
const tlsOptions = { alpn: 'fuzz', cert, key, ca: cert, ecdhCurve: 'X25519', earlyData: true };
const serverTls = new ServerContext({ ...tlsOptions, requestCert: true }, () => []);
const clientTls = new ClientContext(tlsOptions, 'localhost', () => []);
const config = resolveConfig({});
const socket = { ecn: true, dontFragment: true };
const tupleFrom = (port) => ({
  socket,
  local: { address: '192.0.2.1', port },
  remote: { address: '192.0.2.2', port: 443 },
});

class Pair {
  nowMs = 0;
  server;
  /** May change each datagram on its way, or drop it. */
  tap = (datagram) => datagram;
  #replies = [];
  #overdue = new Set();

  /** `editTls` may change each TLS message of either end. */
  constructor({ alwaysRetry = false, editTls = (message) => message } = {}) {
    const setup = (name, context) => ({
      config,
      environment: { ciphers: cipherProvider, randomBytes: new SeededRandom(1, name).bytes, wallClockMs: Date.now },
      tls: {
        createHandshake(transport) {
          const send = transport.sendCrypto.bind(transport);
          transport.sendCrypto = (level, message) => send(level, editTls(message));
          return context.createHandshake(transport);
        },
      },
    });
    const server = setup('server', serverTls);
    this.endpoint = new ServerEndpoint(
      {
        ...server,
        ids: new RoutableIds(server.environment),
        secret: Buffer.alloc(32),
        maxConnections: 10,
        alwaysRetry,
      },
      {
        onReceived: (core) => (this.server ??= core),
        sendStateless: (...reply) => this.#replies.push(reply),
        onFailure: (error) => {
          throw error;
        },
      },
    );
    this.client = createClient({ ...setup('client', clientTls), version: config.versions[0] }, tupleFrom(1), 0);
  }

  carry(from, { local, remote }, datagram) {
    const bytes = this.tap(Buffer.from(datagram));
    if (!bytes?.length) return;
    const tuple = { socket, local: remote, remote: local };
    const arrival = { tuple, bytes, start: 0, end: bytes.length, segmentBytes: bytes.length, ecn: 2 };
    (from === this.client ? this.endpoint : this.client).handleDatagrams(arrival, this.nowMs);
  }

  /** Goes on until neither end has more to say at present. */
  run() {
    for (let flights = 0; this.#flight(this.client) + this.#flight(this.server) > 0; flights++) {
      assert(flights < MAX_FLIGHTS, 'the ends talk without end');
    }
    return this;
  }

  /** Lets time pass until the next deadline. */
  wait() {
    this.nowMs = Math.max(this.nowMs, Math.min(this.client.deadlineMs, this.server?.deadlineMs ?? Infinity, 1e6));
    return this.run();
  }

  #flight(core) {
    const sent = core === this.client ? [] : this.#replies.splice(0);
    this.nowMs += 0.5;
    core?.handleTimeout(this.nowMs);
    for (let bursts = 0, transmit; (transmit = core?.pollTransmit(this.nowMs)); bursts++) {
      const { tuple, bytes, length, segmentBytes } = transmit;
      assert(bursts < MAX_BURSTS, 'an end sends without end');
      for (let at = 0; at < length; at += segmentBytes) {
        sent.push([tuple, Buffer.from(bytes.subarray(at, Math.min(at + segmentBytes, length)))]);
      }
    }
    // Sending can make something due at once. Only a deadline that outlasts its timeout is a busy loop.
    const overdue = core?.deadlineMs < this.nowMs;
    assert(!overdue || !this.#overdue.has(core), 'a deadline stays in the past');
    this.#overdue[overdue ? 'add' : 'delete'](core);
    for (const [tuple, datagram] of sent) this.carry(core, tuple, datagram);
    for (let event; (event = core?.pollEvent());) {
      if (
        event.error?.code === 'ERR_QUIC_INTERNAL' ||
        (event.error?.errorCode === TLS_INTERNAL_ERROR && !event.error.remote)
      )
        throw event.error;
    }
    return sent.length + Number(overdue);
  }
}

/** Packets in a row, each behind a byte that picks the sender, the path and what happens next, and a byte of length. */
export const connection = {
  seeds: FRAMES.flatMap((frame) =>
    [0x08, 0x0b].map((choice) => Buffer.concat([Buffer.of(choice, frame.length), frame])),
  ),
  run(input) {
    const pair = new Pair().run();
    pair.client.paths.openPath(tupleFrom(2), pair.nowMs);
    for (const core of [pair.client, pair.server]) core.streams.open(false).sender.write(Buffer.alloc(3000));
    pair.run();
    for (let at = 0; at + 1 < input.length; at += 2 + input[at + 1]) {
      const choice = input[at];
      const core = choice & 1 ? pair.server : pair.client;
      const path = core.paths.open.at(choice & 2 ? -1 : 0);
      const { keyPhases } = core.handshake;
      if (choice & 0x40) keyPhases.requestUpdate();
      const packet = new PacketBuilder(core.context, path, path.route, pair.nowMs);
      packet.openShort(keyPhases.writeEpoch, 1200);
      packet.writer.bytes(input.subarray(at + 2, at + 2 + input[at + 1]));
      packet.close(false);
      packet.seal(keyPhases.write);
      const { tuple, bytes, length } = packet.finish();
      pair.carry(
        core,
        choice & 4 ? { ...tuple, local: { ...tuple.local, port: 3 + at } } : tuple,
        bytes.subarray(0, length),
      );
      pair.tap = (datagram) => (choice & 0x20 ? undefined : datagram);
      if (choice & 8) pair.run();
      if (choice & 0x10) pair.run().wait();
      pair.tap = (datagram) => datagram;
    }
    pair.run().wait().wait();
  },
};

/** Records what passes a hook in one honest handshake, each behind its place in the order. */
function record(start) {
  const seeds = [];
  start((bytes) => (seeds.push(Buffer.concat([Buffer.of(seeds.length), bytes])), bytes));
  return seeds;
}

/** A hook that puts the input in the place that its first byte names. */
function replacing(input, adjust = (bytes) => bytes) {
  let place = 0;
  return (bytes) => (place++ === input[0] ? adjust(input.subarray(1)) : bytes);
}

const handshakeWith = (editTls) => new Pair({ editTls }).run().wait();

/** One TLS message is replaced. Its length is mended, so that changes reach the parser of its body. */
export const tls = {
  seeds: record(handshakeWith),
  run(input) {
    handshakeWith(
      replacing(input, (message) => (message.length >= 4 && message.writeUIntBE(message.length - 4, 1, 3), message)),
    );
  },
};

const exchangeWith = (tap) =>
  Object.assign(new Pair({ alwaysRetry: true }), { tap })
    .run()
    .wait()
    .wait();

/** One datagram of a handshake with a Retry is replaced. */
export const datagrams = {
  seeds: [...record(exchangeWith), Buffer.concat([hex('00 c0 1a2a3a4a 00 00')], 1201)],
  run: (input) => void exchangeWith(replacing(input)),
};

// Floods a server of its own on loopback, while an honest client downloads from it again and again.
//
//   node bench/flood.js [--rate 10000] [--seconds 20] [KIND...]
//
// junk: random bytes, some with the header of an Initial packet. half-open: true first flights that go no further.
// retried: the same from 8 addresses of 127.0.0.0/8 (Linux), which also answer each Retry.
import { fork } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { resolveConfig } from '../dist/core/config.js';
import { createClient } from '../dist/core/endpoint/client.js';
import { PacketBatch } from '../dist/core/protection/cipher.js';
import { initialKeys } from '../dist/core/protection/packet-keys.js';
import { ClientContext } from '../dist/core/tls/client-context.js';
import { encodeFrame } from '../dist/core/wire/frame-codec.js';
import * as header from '../dist/core/wire/header.js';
import { Reader } from '../dist/core/wire/reader.js';
import { VERSION_1 as version } from '../dist/core/wire/versions.js';
import { Writer } from '../dist/core/wire/writer.js';
import { connect, createCertificate, listen } from '../dist/index.js';
import { cipherProvider as ciphers } from '../dist/runtime/fast-path.js';

const HOST = '127.0.0.1';
const ALPN = 'flood';
const KINDS = ['junk', 'half-open', 'retried'];
const BODY = Buffer.alloc(10_000_000, 'mpquic');
const MAX_RSS_MB = 300;
const DOWNLOAD_TIMEOUT_MS = 15_000;

async function serve() {
  const { cert, key, pin } = await createCertificate();
  const server = await listen({ host: HOST, cert, key, alpn: ALPN });
  server.on('connection', (connection) =>
    connection.on('stream', (stream) =>
      stream
        .on('error', () => {})
        .resume()
        .end(BODY),
    ),
  );
  process.send({ port: server.address().port, pin });
  await once(process, 'message');
  process.send(process.resourceUsage().maxRSS / 1024);
}

/** A ClientHello, and the source ID that its transport parameters name. */
function clientHello() {
  const context = new ClientContext({ alpn: ALPN, rejectUnauthorized: false, ecdhCurve: 'X25519' }, HOST, () => []);
  let data;
  const tls = {
    createHandshake: (quic) =>
      context.createHandshake(Object.assign(quic, { sendCrypto: (_, bytes) => (data = bytes) })),
  };
  const address = { address: HOST, port: 1 };
  const setup = {
    config: resolveConfig({}),
    environment: { ciphers, randomBytes, wallClockMs: Date.now },
    tls,
    version,
  };
  const { sourceId } = createClient(setup, { socket: {}, local: address, remote: address }, 0).handshake;
  return { data, sourceId };
}

function initialPacket({ data, sourceId }, destinationId, token = header.NO_BYTES) {
  const writer = new Writer(Buffer.alloc(header.MIN_DATAGRAM_BYTES));
  header.encodeLongHeader(writer, { type: 'initial', version, destinationId, sourceId, token }, 0);
  const numberStart = writer.skip(1);
  encodeFrame(writer, { type: 'crypto', offset: 0, data });
  header.setLongHeaderLength(writer.buffer, numberStart, writer.end);
  const batch = new PacketBatch(writer.buffer);
  batch.add(0, numberStart, numberStart + 1, writer.end, 0);
  const keys = initialKeys(ciphers, version, destinationId, 'client');
  keys.payload.seal(batch, 0);
  keys.header.protect(batch);
  return writer.buffer;
}

function junkPacket(index) {
  const bytes = randomBytes(header.MIN_DATAGRAM_BYTES);
  if (index % 2) Buffer.from(`c00000000108${bytes.toString('hex', 0, 8)}00004400`, 'hex').copy(bytes);
  return bytes;
}

async function flood({ kind, port, rate, seconds }) {
  const hello = clientHello();
  const sources = kind === 'retried' ? Array.from({ length: 8 }, (_, index) => `127.0.0.${2 + index}`) : [HOST];
  const sockets = sources.map((address) => createSocket('udp4').bind(0, address));
  await Promise.all(sockets.map((socket) => once(socket, 'listening')));
  for (const socket of kind === 'retried' ? sockets : []) {
    socket.on('message', (datagram) => {
      if (datagram[0] >> 4 !== 0xf) return;
      const reader = new Reader(datagram);
      const retry = header.decodeLongHeader(reader, header.decodeInvariantHeader(reader), version);
      socket.send(initialPacket(hello, retry.sourceId, retry.token), port, HOST);
    });
  }
  // Making a first flight costs more than the server's answer, so they are made beforehand. The server forgets each
  // within the handshake timeout, and takes most for new ones at once.
  const make = kind === 'junk' ? junkPacket : () => initialPacket(hello, randomBytes(8));
  const packets = Array.from({ length: Math.min(rate * seconds, 50_000) }, (_, index) => make(index));
  process.send('ready');
  const startMs = performance.now();
  let sent = 0;
  for (let elapsedMs = 0; elapsedMs < 1000 * seconds; elapsedMs = performance.now() - startMs) {
    const due = Math.min((rate * elapsedMs) / 1000, sent + 1000);
    for (; sent < due; sent++) sockets[sent % sockets.length].send(packets[sent % packets.length], port, HOST);
    await sleep(1);
  }
  process.send(sent / seconds);
}

async function download({ port, pin }) {
  const startMs = performance.now();
  const connection = await connect({ host: HOST, port, pin, alpn: ALPN });
  const timer = setTimeout(() => connection.destroy(), DOWNLOAD_TIMEOUT_MS);
  const hash = createHash('sha256');
  try {
    for await (const chunk of (await connection.openStream()).end()) hash.update(chunk);
  } finally {
    clearTimeout(timer);
    connection.destroy();
  }
  if (!hash.digest().equals(createHash('sha256').update(BODY).digest())) throw new Error('the download is wrong');
  return (performance.now() - startMs) / 1000;
}

async function measure(kind, rate, seconds) {
  const start = (task) => fork(import.meta.filename, ['--child', JSON.stringify(task)]);
  const next = async (child) => (await once(child, 'message'))[0];
  const server = start({});
  const target = await next(server);
  const quietSeconds = await download(target).then(() => download(target));
  const flooder = start({ kind, port: target.port, rate, seconds });
  await next(flooder);
  let reached;
  const flooded = next(flooder).then((value) => (reached = value));
  const times = [];
  const failures = [];
  for (await sleep(1000); reached === undefined; await sleep(500)) {
    await download(target).then(
      (time) => times.push(time),
      (error) => failures.push(error.message),
    );
  }
  await flooded;
  server.send('report');
  const rssMb = await next(server);
  for (const child of [server, flooder]) child.disconnect();

  times.sort((a, b) => a - b);
  console.log(
    `${kind}: ${reached.toFixed(0)} a second for ${seconds} s; server's peak RSS ${rssMb.toFixed(0)} MB; ` +
      `${times.length} of ${times.length + failures.length} downloads of ${BODY.length / 1e6} MB, ` +
      `median ${times[times.length >> 1]?.toFixed(2)} s, worst ${times.at(-1)?.toFixed(2)} s (${quietSeconds.toFixed(2)} s without the flood)`,
  );
  for (const message of new Set(failures)) console.log(`  ${message}`);
  if (rssMb > MAX_RSS_MB || failures.length > 0 || times.length === 0 || reached < 0.95 * rate) process.exitCode = 1;
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rate: { type: 'string', default: '10000' },
    seconds: { type: 'string', default: '20' },
    child: { type: 'string' },
  },
});
if (values.child) {
  const task = JSON.parse(values.child);
  process.on('disconnect', () => process.exit());
  await (task.kind ? flood(task) : serve());
} else if (positionals.every((kind) => KINDS.includes(kind))) {
  for (const kind of positionals.length > 0 ? positionals : KINDS)
    await measure(kind, Number(values.rate), Number(values.seconds));
} else {
  console.error(`the kinds are ${KINDS.join(', ')}`);
  process.exitCode = 2;
}

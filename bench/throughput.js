// Moves one file over loopback with whole processes, beside ngtcp2. Usage: node bench/throughput.js [MEGABYTES [RUNS]]
import { createHash, randomBytes } from 'node:crypto';
import { appendFileSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { createCertificate } from '../dist/index.js';
import { median, moveToPrivateLoopback, MPQUIC, start, untilListening } from './support/processes.js';

moveToPrivateLoopback();

const [megabytes = 1000, runs = 3] = process.argv.slice(2).map(Number);
const PORT = 4433;
const HTTPS = fileURLToPath(import.meta.resolve('./support/https.js'));
const URL = `https://127.0.0.1:${PORT}/file`;
const work = mkdtempSync(join(tmpdir(), 'mpquic-bench-'));
const [www, cert, key] = ['www', 'cert.pem', 'key.pem'].map((name) => join(work, name));

const serve = [...MPQUIC, 'serve', www, '--host', '127.0.0.1', '--port', PORT, '--cert', cert, '--key', key];
const get = (output, paths = 1) => [
  ...[...MPQUIC, 'get', URL, '--cacert', cert, '-o', output],
  ...Array.from({ length: paths }, (_, index) => `--path=127.0.0.${index + 1}`),
];

const CONTENDERS = {
  ngtcp2: {
    server: ['gtlsserver', '-q', '-d', www, '127.0.0.1', PORT, key, cert],
    client: ['gtlsclient', '-q', '--exit-on-all-streams-close', '127.0.0.1', PORT, URL],
  },
  'node:https over TCP': {
    server: [process.execPath, HTTPS, 'serve', PORT, cert, key, join(www, 'file')],
    client: [process.execPath, HTTPS, 'get', URL, cert],
    protocol: 'tcp',
  },
  mpquic: { server: serve, client: get('/dev/null') },
  'mpquic, two paths': { server: serve, client: get('/dev/null', 2) },
  'mpquic, four paths': { server: serve, client: get('/dev/null', 4) },
  'mpquic without the addon': { server: serve, client: get('/dev/null'), env: { MPQUIC_NATIVE: '0' } },
};

async function measure({ server: serverCommand, client: clientCommand, env, read, protocol }) {
  const server = start(serverCommand, { env });
  try {
    await Promise.race([untilListening(PORT, protocol), server.ended]);
    const startMs = performance.now();
    const client = start(clientCommand, { env, stdout: read ? 'pipe' : 'ignore' });
    const [[status]] = await Promise.all([client.ended, read?.(client.child.stdout)]);
    const gbps = (8 * megabytes) / (performance.now() - startMs);
    if (status !== 0) throw new Error(`${clientCommand.join(' ')} failed: ${client.errors}`);
    await server.stop();
    return { gbps, clientMB: client.peakMB, serverMB: server.peakMB };
  } finally {
    await server.stop();
  }
}

function makeFile() {
  const hash = createHash('sha256');
  mkdirSync(www);
  for (let count = 0; count < megabytes; count++) {
    const block = randomBytes(1e6);
    appendFileSync(join(www, 'file'), block);
    hash.update(block);
  }
  return hash.digest('hex');
}

/** Stops for a second after each quarter, and checks what it reads. */
const slowReader = (expected) => async (body) => {
  const hash = createHash('sha256');
  let untilPause = (megabytes * 1e6) / 4;
  for await (const chunk of body) {
    hash.update(chunk);
    if ((untilPause -= chunk.length) >= 0) continue;
    untilPause = (megabytes * 1e6) / 4;
    await sleep(1000);
  }
  if (hash.digest('hex') !== expected) throw new Error('the file did not arrive intact');
};

try {
  const credentials = await createCertificate();
  writeFileSync(cert, credentials.cert);
  writeFileSync(key, credentials.key);
  const hash = makeFile();
  const results = Object.fromEntries(Object.keys(CONTENDERS).map((name) => [name, []]));
  // Taking turns spreads the machine's noise over all of them.
  for (let run = 0; run < runs; run++) {
    for (const [name, contender] of Object.entries(CONTENDERS)) results[name].push(await measure(contender));
  }
  results['mpquic, slow reader'] = [await measure({ server: serve, client: get('-'), read: slowReader(hash) })];

  const rateOf = (name) => median(results[name].map(({ gbps }) => gbps));
  console.log(`${megabytes} MB over loopback with MTU 1500; median rate and highest peak memory of ${runs} runs`);
  for (const [name, samples] of Object.entries(results)) {
    const peak = (side) =>
      Math.max(...samples.map((sample) => sample[side]))
        .toFixed(0)
        .padStart(4);
    const rate = `${rateOf(name).toFixed(2)} Gbit/s  ${(rateOf(name) / rateOf('ngtcp2')).toFixed(2)} of ngtcp2`;
    console.log(`${name.padEnd(26)}${rate}  server ${peak('serverMB')} MB  client ${peak('clientMB')} MB`);
  }
} finally {
  rmSync(work, { recursive: true });
}

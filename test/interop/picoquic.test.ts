// Multipath against another stack. Runs when PICOQUICDEMO names picoquic's demo program.
import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { createCertificate } from '../../src/index.js';
import { expectSuccess, HOST, launch, MAIN, parseResult, sha256, temporaryDirectory } from '../cli/command.js';

const { PICOQUICDEMO = '' } = process.env;
const FILE = randomBytes(20e6);
const MIN_PATH_BYTES = 200_000;
const PORT = '4443';
const SECOND_ADDRESS = '127.0.0.2';
const LOOPBACK_INDEX = 1;

/** picoquicdemo listens on every address, so both ends run in a network namespace that has only loopback. */
async function setUp() {
  const cwd = temporaryDirectory();
  const { cert, key } = await createCertificate();
  mkdirSync(join(cwd, 'www'));
  for (const [name, content] of Object.entries({ 'cert.pem': cert, 'key.pem': key, 'www/file': FILE }))
    writeFileSync(join(cwd, name), content);
  const holder = launch('unshare', ['-rn', 'sh', '-c', 'ip link set lo up && echo ready && exec cat']);
  await holder.printed(/ready/);
  const { pid } = holder.child;
  return {
    cwd,
    run: (...command: string[]) =>
      launch('nsenter', ['-t', String(pid), '-U', '-n', '--preserve-credentials', ...command], { cwd }),
    listening: () =>
      vi.waitFor(() => {
        expect(readFileSync(`/proc/${pid}/net/udp`, 'utf8')).toContain(`:${Number(PORT).toString(16).toUpperCase()} `);
      }, 15_000),
  };
}

interface QlogEvent {
  name?: string;
  path_id: number;
  data: { header: { packet_number: number }; frames: { frame_type: string; raw: { length: number } }[] };
}

/** The stream data that each path sent and did not lose. */
function deliveredBytes(qlog: string): number[] {
  const packets = new Map<string, { pathId: number; bytes: number }>();
  for (const record of qlog.split('\x1e').slice(1)) {
    const { name, path_id: pathId, data } = JSON.parse(record) as QlogEvent;
    if (name === 'quic:packet_lost') packets.delete(`${pathId} ${data.header.packet_number}`);
    if (name !== 'quic:packet_sent') continue;
    const bytes = data.frames.reduce((sum, frame) => sum + (frame.frame_type === 'stream' ? frame.raw.length : 0), 0);
    packets.set(`${pathId} ${data.header.packet_number}`, { pathId, bytes });
  }
  const totals: number[] = [];
  for (const { pathId, bytes } of packets.values()) totals[pathId] = (totals[pathId] ?? 0) + bytes;
  return totals;
}

function expectBothUsed(pathBytes: number[]): void {
  console.log(`bytes on each path: ${pathBytes.join(', ')}`);
  expect(pathBytes.map((bytes) => bytes > MIN_PATH_BYTES)).toEqual([true, true]);
}

describe.runIf(PICOQUICDEMO)('both paths carry data', () => {
  test('from picoquic to get', async () => {
    const { cwd, run, listening } = await setUp();
    run(PICOQUICDEMO, '-M', '-p', PORT, '-c', 'cert.pem', '-k', 'key.pem', '-w', 'www');
    await listening();
    const args = ['--cacert', 'cert.pem', '--path', HOST, '--path', SECOND_ADDRESS, '--json'];
    const outcome = await run(process.execPath, MAIN, 'get', `https://${HOST}:${PORT}/file`, ...args).outcome;
    expectSuccess(outcome);
    expect(sha256(readFileSync(join(cwd, 'file')))).toBe(sha256(FILE));
    const { dialect, paths } = parseResult(outcome.stdout);
    expect(dialect).toBe('ietf');
    expectBothUsed(paths.map(({ bytesReceived }) => bytesReceived));
  });

  test('from serve to picoquic', async () => {
    const { cwd, run, listening } = await setUp();
    const args = ['--host', HOST, '--port', PORT, '--cert', 'cert.pem', '--key', 'key.pem', '--qlog', 'traces'];
    const server = run(process.execPath, MAIN, 'serve', 'www', ...args);
    await listening();
    const options = [
      '-M',
      '-A',
      `${SECOND_ADDRESS}/${LOOPBACK_INDEX}`,
      '-n',
      'localhost',
      '-t',
      'cert.pem',
      '-a',
      'h3',
    ];
    const { status, stdout } = await run(PICOQUICDEMO, ...options, '-o', '.', HOST, PORT, '/file').outcome;
    expect(stdout).toContain('Enable multipath: Success');
    expect(status).toBe(0);
    expect(sha256(readFileSync(join(cwd, 'file')))).toBe(sha256(FILE));
    server.child.kill('SIGTERM');
    expectSuccess(await server.outcome);
    const [trace] = readdirSync(join(cwd, 'traces'));
    expectBothUsed(deliveredBytes(readFileSync(join(cwd, 'traces', trace), 'utf8')));
  });
});

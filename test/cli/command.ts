// Runs the built command as a user would.
import { spawn, type SpawnOptions } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished } from 'vitest';
import { connect, createServer, type RequestListener, type RequestOptions } from '../../src/http3/index.js';
import { createCertificate } from '../../src/index.js';

export const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
export const HOST = '127.0.0.1';
/** Two sockets on one address, since only Linux has more on loopback. */
export const TWO_PATHS = ['--path', HOST, '--path', HOST];

const RUN_TIMEOUT_MS = 55_000;

type Cleanup = (action: () => unknown) => void;
const afterTest: Cleanup = (action) => onTestFinished(async () => void (await action()));

export interface Outcome {
  status: number | null;
  signal: string | null;
  body: Buffer;
  stdout: string;
  stderr: string;
}

export interface Result {
  bytes: number;
  seconds: number;
  dialect: string | null;
  native: boolean;
  paths: { id: number; local: string; remote: string; bytesSent: number; bytesReceived: number; rttMs: number }[];
}

export const parseResult = (line: string) => JSON.parse(line) as Result;
export const sha256 = (bytes: Buffer) => createHash('sha256').update(bytes).digest('hex');

export function temporaryDirectory(cleanup = afterTest): string {
  const directory = realpathSync(mkdtempSync(join(tmpdir(), 'mpquic-cli-')));
  cleanup(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

export function launch(program: string, args: string[], options: SpawnOptions = {}, cleanup = afterTest) {
  const child = spawn(program, args, { timeout: RUN_TIMEOUT_MS, killSignal: 'SIGKILL', ...options, stdio: 'pipe' });
  const [out, err]: Buffer[][] = [[], []];
  child.stdout.on('data', (chunk: Buffer) => out.push(chunk));
  child.stderr.on('data', (chunk: Buffer) => err.push(chunk));
  const outcome = once(child, 'close').then((): Outcome => {
    const body = Buffer.concat(out);
    const stderr = Buffer.concat(err).toString();
    return { status: child.exitCode, signal: child.signalCode, body, stdout: body.toString(), stderr };
  });
  cleanup(() => {
    child.kill('SIGKILL');
    return outcome;
  });
  /** Waits for a pattern on standard output. */
  const printed = async (pattern: RegExp): Promise<RegExpExecArray> => {
    for (;;) {
      const match = pattern.exec(Buffer.concat(out).toString());
      if (match) return match;
      const event = await Promise.race([once(child.stdout, 'data'), outcome]);
      if (!Array.isArray(event)) throw new Error(`${program} ended early: ${event.stderr}`);
    }
  };
  return { child, outcome, printed };
}

export function start(args: string[], options?: SpawnOptions, cleanup?: Cleanup) {
  return launch(process.execPath, [MAIN, ...args], options, cleanup);
}

export function mpquic(args: string[], options?: SpawnOptions): Promise<Outcome> {
  return start(args, options).outcome;
}

/** Runs a line in a shell that knows `mpquic`. */
export function shell(line: string, cwd: string): Promise<Outcome> {
  const script = `mpquic() { "$0" "$MAIN" "$@"; }; ${line}`;
  return launch('sh', ['-c', script, process.execPath], { cwd, env: { ...process.env, MAIN } }).outcome;
}

export function expectSuccess({ status, stderr }: Outcome): void {
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
}

/** A failure is one line that names the cause. */
export function expectFailure({ status, stdout, stderr }: Outcome, cause: RegExp, expectedStatus = 1): void {
  expect(stderr).toMatch(/^mpquic: [^\n]+\n$/);
  expect(stderr).toMatch(cause);
  expect({ status, stdout }).toEqual({ status: expectedStatus, stdout: '' });
}

/** `mpquic serve` on `www` in a directory, which is also where relative names in `args` are looked for. */
export async function serve(args: string[] = [], directory = temporaryDirectory(), cleanup?: Cleanup) {
  const root = join(directory, 'www');
  mkdirSync(root, { recursive: true });
  const server = start(['serve', 'www', '--host', HOST, '--port', '0', ...args], { cwd: directory }, cleanup);
  const [, port, pin] = await server.printed(/:(\d+)\/.* --pin (\w+)\n/);
  const connectTo = () => connect({ host: HOST, port: Number(port), pin });
  /** Sends the path exactly as it is given. */
  const request = async (path: string, options: RequestOptions = {}, content?: Buffer | string) => {
    const session = await connectTo();
    try {
      const stream = session.request({ path, ...options });
      if (stream.writable) stream.end(content);
      const head = await stream.response;
      const body = Buffer.concat(await stream.toArray());
      return { ...head, body, text: body.toString() };
    } finally {
      session.destroy();
    }
  };
  return { ...server, directory, root, port, pin, url: `https://${HOST}:${port}`, connect: connectTo, request };
}

/** A server in this process, for answers that `serve` would never give. */
export async function scriptedServer(listener: RequestListener) {
  const { cert, key, pin } = await createCertificate();
  const server = createServer({ cert, key }, listener);
  await server.listen(0, HOST);
  onTestFinished(() => server.destroy());
  return { url: `https://${HOST}:${server.address().port}`, cert, pin };
}

// Starts other QUIC stacks on loopback for the length of one test.
import { spawn } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { createCertificate } from '../../src/index.js';

export const HOST = '127.0.0.1';

const START_TIMEOUT_MS = 15_000;
const RUN_TIMEOUT_MS = 60_000;

type PeerName = 'gtlsclient' | 'gtlsserver' | 'caddy';

function locate(name: PeerName): string | undefined {
  const directories = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  return directories.map((directory) => join(directory, name)).find((path) => existsSync(path));
}

/** For `skipIf`. In CI nothing is skipped, so a missing peer fails its tests. */
export function isMissing(name: PeerName): boolean {
  return !process.env.CI && !locate(name);
}

export function temporaryDirectory(): string {
  const directory = mkdtempSync(join(tmpdir(), 'mpquic-interop-'));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

/** A port that is free for both UDP and TCP. */
export async function freePort(): Promise<number> {
  for (let attempt = 0; attempt < 10; attempt++) {
    const udp = createSocket('udp4').bind(0, HOST);
    await once(udp, 'listening');
    const { port } = udp.address();
    const tcp = createServer().listen(port, HOST);
    const isFree = await once(tcp, 'listening').then(
      () => true,
      () => false,
    );
    await Promise.all([once(udp.close(), 'close'), once(tcp.close(), 'close')]);
    if (isFree) return port;
  }
  throw new Error('found no free port');
}

function launch(name: PeerName, args: string[], env: NodeJS.ProcessEnv = {}) {
  const path = locate(name);
  if (!path) throw new Error(`${name} is not installed`);
  const child = spawn(path, args, { env: { ...process.env, ...env }, timeout: RUN_TIMEOUT_MS, killSignal: 'SIGKILL' });
  const chunks: Buffer[] = [];
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk: Buffer) => chunks.push(chunk));
  const closed = once(child, 'close');
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await closed;
  });
  return { child, closed, output: () => Buffer.concat(chunks).toString() };
}

export interface PeerServer {
  port: number;
  url: string;
  /** The directory that it serves. */
  root: string;
  /** Its self-signed certificate. */
  ca: string;
  pin: string;
  output: () => string;
}

interface Site {
  directory: string;
  root: string;
  port: number;
  certFile: string;
  keyFile: string;
}

async function startServer(start: (site: Site) => ReturnType<typeof launch>): Promise<PeerServer> {
  const directory = temporaryDirectory();
  const [root, certFile, keyFile] = ['root', 'cert.pem', 'key.pem'].map((name) => join(directory, name));
  const [{ cert, key, pin }, port] = await Promise.all([createCertificate(), freePort()]);
  mkdirSync(root);
  writeFileSync(certFile, cert);
  writeFileSync(keyFile, key);
  const { child, output } = start({ directory, root, port, certFile, keyFile });

  // Binding the port to see whether it is taken could take it from the peer.
  const bound = `0100007F:${port.toString(16).toUpperCase().padStart(4, '0')}`;
  for (let waitedMs = 0; !readFileSync('/proc/net/udp', 'utf8').includes(bound); waitedMs += 20) {
    if (child.exitCode !== null || waitedMs > START_TIMEOUT_MS) throw new Error(`the peer did not start: ${output()}`);
    await sleep(20);
  }
  return { port, url: `https://${HOST}:${port}`, root, ca: cert, pin, output };
}

export function startGtlsserver(args: string[] = ['--quiet']): Promise<PeerServer> {
  return startServer(({ root, port, certFile, keyFile }) =>
    launch('gtlsserver', [...args, '--htdocs', root, HOST, String(port), keyFile, certFile]),
  );
}

/** Caddy as a file server that talks to nobody else and writes only in its own directory. */
export function startCaddy(): Promise<PeerServer> {
  return startServer(({ directory, root, port, certFile, keyFile }) => {
    const server = {
      listen: [`${HOST}:${port}`],
      automatic_https: { disable: true },
      tls_connection_policies: [{ certificate_selection: { any_tag: ['test'] }, default_sni: 'localhost' }],
      routes: [
        {
          handle: [
            { handler: 'encode', encodings: { gzip: {} } },
            { handler: 'file_server', root },
          ],
        },
      ],
    };
    const config = {
      admin: { disabled: true, config: { persist: false } },
      storage: { module: 'file_system', root: join(directory, 'storage') },
      apps: {
        tls: {
          disable_ocsp_stapling: true,
          certificates: { load_files: [{ certificate: certFile, key: keyFile, tags: ['test'] }] },
        },
        http: { servers: { test: server } },
      },
    };
    const configFile = join(directory, 'caddy.json');
    writeFileSync(configFile, JSON.stringify(config));
    return launch('caddy', ['run', '--config', configFile], {
      HOME: directory,
      XDG_CONFIG_HOME: directory,
      XDG_DATA_HOME: directory,
    });
  });
}

/** Requests the paths from a server on loopback, and gives what gtlsclient printed. */
export async function runGtlsclient(port: number, paths: string[], args: string[] = ['--quiet']): Promise<string> {
  const urls = paths.map((path) => `https://${HOST}:${port}${path}`);
  const { child, closed, output } = launch('gtlsclient', [
    ...args,
    '--exit-on-all-streams-close',
    HOST,
    String(port),
    ...urls,
  ]);
  await closed;
  if (child.exitCode !== 0) throw new Error(`gtlsclient failed: ${output().slice(-2000)}`);
  return output();
}

import { createHash, randomBytes } from 'node:crypto';
import { connect } from '../http3/client/client-session.js';
import { createServer } from '../http3/server/server.js';
import { createCertificate, native, type Path } from '../index.js';
import type { Command } from './command.js';
import { EmulatedLink, LOOPBACK } from './demo/emulated-link.js';
import { isTerminal, Progress } from './progress.js';
import { formatSize } from './values.js';

interface Round {
  readonly title: string;
  readonly linkCount: number;
  readonly cutsFirstLink?: boolean;
}

interface Source {
  readonly port: number;
  readonly pin: string;
  readonly sha256: string;
}

const FILE_BYTES = 8_000_000;

const LINKS = [
  { name: 'link A', settings: { rateMbps: 20, rttMs: 20 } },
  { name: 'link B', settings: { rateMbps: 20, rttMs: 50 } },
];

const ROUNDS: readonly Round[] = [
  { title: 'One link', linkCount: 1 },
  { title: 'Two links', linkCount: 2 },
  { title: 'Two links, A cut midway', linkCount: 2, cutsFirstLink: true },
];

export const command: Command = {
  operands: [],
  flags: {},
  async run() {
    const file = randomBytes(FILE_BYTES);
    const { cert, key, pin } = await createCertificate();
    const server = createServer({ cert, key }, (_request, response) => response.end(file));
    await server.listen(0, LOOPBACK);
    const source = { port: server.address().port, pin, sha256: createHash('sha256').update(file).digest('hex') };

    console.log(`Downloading ${formatSize(FILE_BYTES)} with HTTP/3, on real UDP sockets, through emulated links:`);
    for (const { name, settings } of LINKS)
      console.log(`  ${name}  ${settings.rateMbps} Mbit/s, ${settings.rttMs} ms round trip`);
    console.log(`The accelerator is ${native ? 'on' : 'off'}.`);
    const times: number[] = [];
    try {
      for (const round of ROUNDS) times.push(await play(round, source));
    } finally {
      await server.destroy();
    }

    const width = Math.max(...ROUNDS.map(({ title }) => title.length));
    console.log('\nAll three arrived intact (SHA-256).');
    for (const [index, { title }] of ROUNDS.entries()) {
      const gain = index > 0 ? `  ${(times[0] / times[index]).toFixed(2)} times as fast` : '';
      console.log(`  ${title.padEnd(width)}  ${(times[index] / 1000).toFixed(2)} s${gain}`);
    }
  },
};

/** Returns the milliseconds from the first packet to the last byte. */
async function play(round: Round, source: Source): Promise<number> {
  console.log();
  const links = await Promise.all(
    LINKS.slice(0, round.linkCount).map(({ settings }) => EmulatedLink.open(source.port, settings)),
  );
  try {
    return await download(round, source, links);
  } finally {
    for (const link of links) link.close();
  }
}

async function download({ title, cutsFirstLink }: Round, source: Source, links: EmulatedLink[]): Promise<number> {
  const ports = links.map(({ port }) => port);
  const pathName = ({ remote }: Path): string => LINKS[ports.findIndex((port) => remote.endsWith(`:${port}`))].name;
  const paths = ports.map((remotePort) => ({ remotePort }));
  const startMs = performance.now();
  const session = await connect({ host: LOOPBACK, port: ports[0], pin: source.pin, paths });
  const { connection } = session;
  const hash = createHash('sha256');
  let bytes = 0;

  const transfer = { name: title, connection, totalBytes: FILE_BYTES, doneBytes: () => bytes, pathName };
  const progress = isTerminal(1)
    ? new Progress(process.stdout, { ...transfer, direction: 'bytesReceived' })
    : undefined;
  const seen = new Set(connection.paths);
  connection.on('path', (path) => seen.add(path));
  if (!progress) console.log(title);
  try {
    for await (const chunk of session.request() as AsyncIterable<Buffer>) {
      hash.update(chunk);
      bytes += chunk.length;
      if (cutsFirstLink && bytes >= FILE_BYTES / 2) links[0].cut();
    }
    const durationMs = performance.now() - startMs;
    if (hash.digest('hex') !== source.sha256) throw new Error('the file arrived damaged');
    if (!progress)
      for (const path of seen) console.log(`  ${pathName(path)} carried ${formatSize(path.stats().bytesReceived)}`);
    return durationMs;
  } finally {
    progress?.stop();
    session.destroy();
  }
}

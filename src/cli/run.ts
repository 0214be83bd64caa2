import { readFileSync } from 'node:fs';
import { formatTable, runCommand, type Command } from './command.js';
import { describeError, isUsageError, UsageError } from './errors.js';
import { Interrupted } from './signals.js';

/** Only the command that runs is loaded. */
const COMMANDS = new Map<string, { summary: string; load: () => Promise<{ command: Command }> }>([
  ['demo', { summary: 'Show what a second link does, on emulated links', load: () => import('./demo.js') }],
  ['serve', { summary: 'Serve a directory over HTTP/3', load: () => import('./serve.js') }],
  ['get', { summary: 'Download a file over all links', load: () => import('./get.js') }],
  ['put', { summary: 'Upload a file over all links', load: () => import('./put.js') }],
  ['relay', { summary: 'Be the far end of tunnels', load: () => import('./relay.js') }],
  ['tunnel', { summary: "Carry other programs' TCP and UDP over all links", load: () => import('./tunnel.js') }],
  ['doctor', { summary: 'Check the links and settings of this machine', load: () => import('./doctor.js') }],
  ['lab', { summary: 'Run experiments on simulated networks', load: () => import('./lab.js') }],
  ['view', { summary: "Draw a connection's qlog as a page", load: () => import('./view.js') }],
]);

function overview(): string {
  const commands = formatTable([...COMMANDS].map(([name, { summary }]) => [name, summary]));
  return `Usage: mpquic COMMAND [options]\n\n${commands}\n\nSee also: mpquic COMMAND --help, mpquic --version`;
}

function version(): string {
  const manifest = readFileSync(new URL('../../package.json', import.meta.url), 'utf8');
  return (JSON.parse(manifest) as { version: string }).version;
}

async function main([name, ...args]: string[]): Promise<void> {
  const entry = COMMANDS.get(name);
  if (entry) await runCommand(name, entry.summary, (await entry.load()).command, args);
  else if (name === 'help' && args.length > 0) await main([args[0], '--help']);
  else if (['help', '--help', '-h'].includes(name)) console.log(overview());
  else if (['--version', '-V'].includes(name)) console.log(version());
  else throw new UsageError(`${name} is not a command; there are ${[...COMMANDS.keys()].join(', ')}`);
}

if (process.argv.length <= 2) {
  console.error(overview());
  process.exitCode = 2;
} else {
  main(process.argv.slice(2)).catch((error: unknown) => {
    // Dying of the signal tells a shell to stop its loop or script too.
    if (error instanceof Interrupted) return void process.kill(process.pid, error.signal);
    console.error(`mpquic: ${describeError(error)}`);
    process.exitCode = isUsageError(error) ? 2 : 1;
  });
}

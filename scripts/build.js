// Brings a checkout up to date: dependencies, dist/ and the addon. Each step is skipped when it has nothing to do.
import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildAddon } from './addon.js';
import { bundleBrowser } from './browser.js';
import { bundleClient } from './bundle.js';
import { hashFiles, root } from './files.js';

const STAMP = 'build/dist.sha256';

process.chdir(root);
const manifest = JSON.parse(readFileSync('package.json', 'utf8'));

/** Standard output belongs to whatever runs after the build, such as `npm pack --json`. */
function run(command, args) {
  const { error, status } = spawnSync(command, args, { stdio: ['ignore', process.stderr, process.stderr] });
  if (error) console.error(`mpquic: cannot run ${command}: ${error.message}`);
  return status === 0;
}

function filesUnder(directory, extensions) {
  if (!existsSync(directory)) return [];
  return readdirSync(directory, { recursive: true }).filter((name) => extensions.test(name));
}

function installDependencies() {
  const names = Object.keys({ ...manifest.dependencies, ...manifest.devDependencies });
  if (names.every((name) => existsSync(join('node_modules', name, 'package.json')))) return true;
  // The npm that called us passes its own settings down, such as --global, --omit=dev or --dry-run.
  const overrides = ['--global=false', '--location=project', '--prefix', root, '--include=dev', '--dry-run=false'];
  const args = ['install', '--no-save', '--ignore-scripts', '--no-audit', '--no-fund', ...overrides];
  const npm = process.env.npm_execpath;
  return npm?.endsWith('npm-cli.js') ? run(process.execPath, [npm, ...args]) : run('npm', args);
}

async function compileTypeScript() {
  const sources = filesUnder('src', /(?<!\.d)\.ts$/);
  const outputs = new Set(sources.flatMap((name) => [name.replace(/ts$/, 'js'), name.replace(/ts$/, 'd.ts')]));
  outputs.add(join('browser', 'plots.js'));
  for (const name of filesUnder('dist', /\.(js|d\.ts)$/)) {
    if (!outputs.has(name)) rmSync(join('dist', name), { force: true });
  }

  const settings = ['package.json', 'tsconfig.json', 'tsconfig.build.json', 'scripts/bundle.js', 'scripts/browser.js'];
  const inputs = ['src', 'browser'].flatMap((folder) =>
    filesUnder(folder, /\.(ts|css)$/).map((name) => join(folder, name)),
  );
  const hash = hashFiles([...settings, ...inputs]);
  const isComplete = [...outputs].every((name) => existsSync(join('dist', name)));
  if (isComplete && existsSync(STAMP) && readFileSync(STAMP, 'utf8') === hash) return true;

  rmSync(STAMP, { force: true });
  const compiled = run(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'tsconfig.build.json']);
  for (const path of Object.values(manifest.bin).filter(existsSync)) chmodSync(path, 0o755);
  if (compiled) {
    await bundleBrowser();
    await bundleClient();
    mkdirSync('build', { recursive: true });
    writeFileSync(STAMP, hash);
  }
  return compiled;
}

buildAddon();
process.exitCode = installDependencies() && (await compileTypeScript()) ? 0 : 1;

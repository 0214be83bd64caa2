// Compiles native/ with the system's C compiler and the headers that came with Node. node-gyp is not used: it needs
// Python and make, and downloads headers.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { hashFiles, root } from './files.js';

const FILE_NAME = `mpquic-${process.platform}-${process.arch}.node`;
const LINUX_ONLY = /^(udp|address)/;
const COMMON_FLAGS = ['-std=gnu11', '-Wall', '-Wextra', '-fPIC', '-fvisibility=hidden', '-fstack-protector-strong'];
const DEFINES = ['-D_GNU_SOURCE', '-DNAPI_VERSION=8'];
// Node itself supplies Node-API, OpenSSL and libuv. Binding at load time makes a missing symbol an error that the
// loader can catch, instead of a crash at its first use.
const LINK_FLAGS =
  process.platform === 'darwin'
    ? ['-bundle', '-undefined', 'dynamic_lookup', '-Wl,-bind_at_load']
    : ['-shared', '-Wl,-z,now,-z,relro'];

/** Runs `$CC`, or `cc`, and returns what it printed. */
function runCompiler(args) {
  const [command, ...words] = (process.env.CC?.trim() || 'cc').split(/\s+/);
  const { error, status, stdout } = spawnSync(command, [...words, ...args], {
    cwd: root,
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  if (error) throw new Error(`there is no C compiler (${command}: ${error.code})`);
  if (status !== 0) throw new Error(`${command} failed`);
  return stdout.trim();
}

/** Any supported release's headers will do, since the addon uses only stable interfaces. */
function nodeHeaders() {
  const found = [process.env.npm_config_nodedir, dirname(dirname(process.execPath)), '/usr/local', '/usr']
    .filter(Boolean)
    .map((prefix) => join(prefix, 'include', 'node'))
    .find((directory) => existsSync(join(directory, 'node_api.h')));
  if (!found) throw new Error("Node's headers are not installed");
  return found;
}

function nativeFiles() {
  return readdirSync(join(root, 'native')).filter((name) => /\.[ch]$/.test(name));
}

function sourceHash() {
  return hashFiles(['scripts/addon.js', ...nativeFiles().map((name) => `native/${name}`)]);
}

function compile(output, flags) {
  const sources = nativeFiles()
    .filter((name) => name.endsWith('.c') && (process.platform === 'linux' || !LINUX_ONLY.test(name)))
    .map((name) => `native/${name}`);
  const environment = [...DEFINES, `-DSOURCE_HASH="${sourceHash()}"`, '-isystem', nodeHeaders()];
  // Loading half a library crashes the process, so the file appears only when whole.
  const partial = `${output}.${process.pid}.partial`;
  mkdirSync(dirname(output), { recursive: true });
  try {
    runCompiler([...COMMON_FLAGS, ...flags, ...environment, ...LINK_FLAGS, ...sources, '-o', partial]);
    renameSync(partial, output);
  } finally {
    rmSync(partial, { force: true });
  }
}

/** Asks a child process, so that a damaged binary cannot take the installation down with it. */
function isCurrent(path) {
  if (!existsSync(path)) return false;
  const probe = 'process.stdout.write(require(process.argv[1]).sourceHash)';
  return spawnSync(process.execPath, ['-e', probe, path], { encoding: 'utf8' }).stdout === sourceHash();
}

/** Builds the addon unless it is current. The package works without it, so a failure is only a warning. */
export function buildAddon() {
  const output = join(root, 'build', FILE_NAME);
  try {
    if (process.platform === 'win32') throw new Error('it does not support Windows');
    if (isCurrent(output)) return;
    rmSync(output, { force: true });
    compile(output, ['-O2']);
  } catch (error) {
    console.warn(`mpquic: the accelerator was not built: ${error.message}. Everything works without it, more slowly.`);
  }
}

/** Builds a copy with AddressSanitizer and UBSan. Returns its path, and the runtime that Node must preload. */
export function buildSanitizedAddon() {
  const path = join(root, 'build', 'sanitized', FILE_NAME);
  const sanitizers = ['-fsanitize=address,undefined,float-cast-overflow', '-fno-sanitize-recover=all'];
  compile(path, ['-O1', '-g', '-fno-omit-frame-pointer', '-Werror', ...sanitizers]);
  return { path, runtime: runCompiler(['-print-file-name=libasan.so']) };
}

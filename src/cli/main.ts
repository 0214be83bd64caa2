#!/usr/bin/env node
// An `import` would also load all that these modules leave until it is used.
const { existsSync, readFileSync } = process.getBuiltinModule('node:fs');
const { createRequire } = process.getBuiltinModule('node:module');
const { fileURLToPath } = process.getBuiltinModule('node:url');
const { Script } = process.getBuiltinModule('node:vm');

type Bundle = (require: NodeJS.Require, filename: string, importModule: (url: string) => Promise<unknown>) => void;

/**
 * A client's start-up is part of every transfer. Loading two hundred modules takes longer than most handshakes, and V8
 * would then compile each function as the first packets reach it. So the build also puts `get` and `put` in one file,
 * with its bytecode beside it. Another version of V8 passes the bytecode over.
 */
function runBundled(): void {
  const filename = fileURLToPath(new URL('client.bundle.cjs', import.meta.url));
  const cachedData = existsSync(`${filename}.cache`) ? readFileSync(`${filename}.cache`) : undefined;
  const run = new Script(readFileSync(filename, 'latin1'), { filename, cachedData }).runInThisContext() as Bundle;
  run(createRequire(filename), filename, (url) => import(url));
}

if (['get', 'put'].includes(process.argv[2])) runBundled();
else void import('./run.js');

#!/usr/bin/env node
import { createRequire } from 'node:module';

/**
 * A client's start-up is part of every transfer. Loading two hundred modules takes longer than most handshakes, and V8
 * would then compile each function as the first packets reach it. So the build also puts `get` and `put` in one file,
 * which is compiled whole.
 */
function runBundled(): void {
  const v8 = process.getBuiltinModule('node:v8');
  v8.setFlagsFromString('--no-lazy');
  const run = createRequire(import.meta.url)('./client.bundle.cjs') as () => void;
  v8.setFlagsFromString('--lazy');
  run();
}

if (['get', 'put'].includes(process.argv[2])) runBundled();
else void import('./run.js');

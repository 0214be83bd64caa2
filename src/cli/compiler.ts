import { setFlagsFromString } from 'node:v8';

/**
 * V8 would optimise hundreds of functions while a transfer ramps up, on cores that the transfer needs. This makes it
 * wait for more calls, or where it lacks that setting, inline less. Call it late: once a flag has changed, Node
 * compiles each further module of its own from source.
 */
export function restrainCompiler(): void {
  const isNode20 = process.versions.node.startsWith('20.');
  setFlagsFromString(isNode20 ? '--interrupt-budget=1000000' : '--max-inlined-bytecode-size-cumulative=200');
}

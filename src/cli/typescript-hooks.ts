/** Module hooks that turn TypeScript into JavaScript. They wait for nothing, so they suit both kinds that Node has. */
import { existsSync } from 'node:fs';
import type { LoadHook, ResolveHook } from 'node:module';
import { fileURLToPath } from 'node:url';
import stripper from '@swc/wasm-typescript';
import { readTextFile } from '../sim/text-file.js';

const TYPESCRIPT_URL = /^file:[^?]*\.m?ts(\?|$)/;

/** TypeScript files name each other by what they would compile to, or with no ending. */
export const resolve: ResolveHook = (specifier, context, next) => {
  const { parentURL = '' } = context;
  if (!TYPESCRIPT_URL.test(parentURL) || !specifier.startsWith('.')) return next(specifier, context);
  const names = [specifier, specifier.replace(/js$/, 'ts'), `${specifier}.ts`];
  return next(names.find((name) => existsSync(new URL(name, parentURL))) ?? specifier, context);
};

export const load: LoadHook = (url, context, next) =>
  TYPESCRIPT_URL.test(url)
    ? { format: 'module', source: compile(fileURLToPath(url)), shortCircuit: true }
    : next(url, context);

function compile(filename: string): string {
  const source = readTextFile(filename);
  try {
    const { code, map = '' } = stripper.transformSync(source, { mode: 'transform', filename, sourceMap: true });
    return `${code}\n//# sourceMappingURL=data:application/json;base64,${Buffer.from(map).toString('base64')}`;
  } catch (cause) {
    const { message, startLine } = cause as { message: string; startLine?: number };
    throw new SyntaxError(`${filename}:${startLine ?? 1}: ${message}`, { cause });
  }
}

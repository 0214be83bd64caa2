import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, relative, resolve, sep } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { Script } from 'node:vm';

const OUTPUT = 'dist/cli/client.bundle.cjs';
const OTHER_COMMANDS = ['demo', 'serve', 'relay', 'tunnel', 'doctor', 'lab', 'view'];

/** Each module goes on finding files from where it stands in dist/, and can import a file of the user's. */
const keepModuleUrls = {
  name: 'keep-module-urls',
  setup(build) {
    build.onLoad({ filter: /\.js$/ }, ({ path }) => {
      const place = relative(dirname(resolve(OUTPUT)), path).replaceAll(sep, '/');
      const url = `new URL('${place}', require('node:url').pathToFileURL(__filename)).href`;
      const source = readFileSync(path, 'utf8').replaceAll('import.meta.url', url);
      return { contents: source.replace(/\bimport\((?=\w)/g, 'importModule(') };
    });
  },
};

/** Puts the client commands of dist/ in one file, whose value is a function that runs them. src/cli/main.ts says why. */
export async function bundleClient() {
  const { build } = await import('esbuild');
  const { outputFiles } = await build({
    entryPoints: ['dist/cli/run.js'],
    outfile: OUTPUT,
    write: false,
    bundle: true,
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 160,
    platform: 'node',
    format: 'cjs',
    packages: 'external',
    external: OTHER_COMMANDS.map((name) => `./${name}.js`),
    plugins: [keepModuleUrls],
    banner: { js: '((require, __filename, importModule) => {\n"use strict";' },
    footer: { js: '})' },
    logLevel: 'warning',
  });

  // ASCII is several times quicker to read. All else that esbuild leaves is in comments and regular expressions.
  const escape = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  const source = outputFiles[0].text.replace(/[\x80-\uffff]/g, escape);
  writeFileSync(OUTPUT, source);

  // Only functions that have been compiled go into the cache, and it is valid only under the flags it was taken with.
  setFlagsFromString('--no-lazy');
  const script = new Script(source);
  setFlagsFromString('--lazy');
  writeFileSync(`${OUTPUT}.cache`, script.createCachedData());
}

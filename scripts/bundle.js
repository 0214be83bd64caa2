import { readFileSync } from 'node:fs';
import { dirname, relative, resolve, sep } from 'node:path';

const OUTPUT = 'dist/cli/client.bundle.cjs';

/** Each module goes on finding files from where it stands in dist/. */
const keepModuleUrls = {
  name: 'keep-module-urls',
  setup(build) {
    build.onLoad({ filter: /\.js$/ }, ({ path }) => {
      const place = relative(dirname(resolve(OUTPUT)), path).replaceAll(sep, '/');
      const url = `new URL('${place}', require('node:url').pathToFileURL(__filename)).href`;
      return { contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', url) };
    });
  },
};

/** Puts the client commands of dist/ in one file, whose export runs them. src/cli/main.ts says why. */
export async function bundleClient() {
  const { build } = await import('esbuild');
  await build({
    entryPoints: ['dist/cli/run.js'],
    outfile: OUTPUT,
    bundle: true,
    platform: 'node',
    format: 'cjs',
    packages: 'external',
    external: ['./serve.js', './demo.js'],
    plugins: [keepModuleUrls],
    banner: { js: 'module.exports = () => {\n"use strict";' },
    footer: { js: '};' },
    logLevel: 'warning',
  });
}

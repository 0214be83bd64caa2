import { copyFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const OUTPUT = 'dist/browser';

/** The notices of the packages that have code in the bundle. Those with the same terms share one copy of them. */
function notices(inputs) {
  const packages = new Set(inputs.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []));
  const paragraphs = [...packages].sort().flatMap((folder) => {
    const file = readdirSync(folder).find((name) => /^licen[cs]e/i.test(name));
    return readFileSync(join(folder, file), 'utf8')
      .trim()
      .split(/\n\s*\n/);
  });
  const isCopyright = (paragraph) => paragraph.startsWith('Copyright');
  const unique = [...new Set(paragraphs)];
  const text = [...unique.filter(isCopyright), ...unique.filter((paragraph) => !isCopyright(paragraph))].join('\n\n');
  return `/* Includes Observable Plot and D3.\n\n${text.replaceAll('*/', '* /')}\n*/\n`;
}

/** Makes the script and the style sheet that every page of `lab` and `view` holds. Users need no plotting library. */
export async function bundleBrowser() {
  const { build } = await import('esbuild');
  const outfile = join(OUTPUT, 'plots.js');
  const { metafile } = await build({
    entryPoints: ['browser/plots.ts'],
    outfile,
    bundle: true,
    minify: true,
    metafile: true,
    logLevel: 'warning',
  });
  const used = Object.entries(Object.values(metafile.outputs)[0].inputs).filter(
    ([, { bytesInOutput }]) => bytesInOutput > 0,
  );
  // A browser would change other line ends, and with them the hash by which the page permits its script.
  writeFileSync(outfile, (notices(used.map(([path]) => path)) + readFileSync(outfile, 'utf8')).replaceAll('\r', ''));
  copyFileSync('browser/page.css', join(OUTPUT, 'page.css'));
}

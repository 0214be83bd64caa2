// Makes the manual's plots with the lab, and photographs them with the Chromium on the PATH. Usage: npm run plots
import { execFileSync } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import { root } from './files.js';

const PICTURES = {
  'docs/setups.png': ['setups'],
  'docs/patient.png': ['near-and-far.yaml', '--scheduler', './patient.ts'],
};

const executablePath = process.env.PATH.split(delimiter)
  .map((folder) => join(folder, 'chromium'))
  .find(existsSync);
if (!executablePath) throw new Error('chromium is not on the PATH');

const work = mkdtempSync(join(tmpdir(), 'mpquic-plot-'));
const report = join(work, 'report.html');
const browser = await chromium.launch({ executablePath, args: ['--disable-background-networking'] });
try {
  for (const [picture, args] of Object.entries(PICTURES)) {
    execFileSync(process.execPath, [join(root, 'dist/cli/main.js'), 'lab', ...args, '--report', report], {
      cwd: join(root, 'examples/lab'),
      stdio: 'inherit',
    });
    const page = await browser.newPage({ viewport: { width: 1000, height: 800 }, deviceScaleFactor: 1.5 });
    await page.goto(pathToFileURL(report).href);
    const { x, y, width, height } = await page.locator('.charts').boundingBox();
    await page.screenshot({
      path: join(root, picture),
      clip: { x: x - 12, y: y - 8, width: width + 24, height: height + 16 },
    });
  }
} finally {
  await browser.close();
  rmSync(work, { recursive: true });
}

// The pages of `mpquic lab` and `mpquic view`, in Debian's Chromium.
import { randomBytes } from 'node:crypto';
import { appendFileSync, existsSync, readdirSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { chromium, type Browser, type Page } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { expectSuccess, mpquic, serve, TWO_PATHS } from '../cli/command.js';
import { write } from '../lab/support.js';

const executablePath = (process.env.PATH ?? '')
  .split(delimiter)
  .map((directory) => join(directory, 'chromium'))
  .find((path) => existsSync(path));

const MARKUP = '</script><img src=x onerror=alert(1)><!--';

describe.skipIf(!executablePath && !process.env.CI)('in Chromium', () => {
  let browser: Browser;
  beforeAll(async () => {
    browser = await chromium.launch({
      executablePath,
      args: ['--host-resolver-rules=MAP * ~NOTFOUND', '--no-proxy-server', '--disable-background-networking'],
    });
  }, 60_000);
  afterAll(() => browser.close(), 60_000);

  /** Opens a page offline, and finds that it asks for nothing else and has no error. */
  async function open(file: string): Promise<Page> {
    const page = await browser.newPage({ offline: true });
    const faults: string[] = [];
    const url = pathToFileURL(file).href;
    page.on('request', (request) => void (request.url() !== url && faults.push(request.url())));
    page.on('console', (message) => faults.push(message.text()));
    page.on('pageerror', (error) => faults.push(error.message));
    await page.goto(url);
    expect([faults, await page.locator('img').count()]).toEqual([[], 0]);
    return page;
  }

  const figure = (page: Page, title: string) => page.locator('figure', { hasText: title }).first();

  test('a report has plots with units, limit, spread and published figures, and keeps names as text', async () => {
    const scenario = {
      ...{ version: 1, name: MARKUP, description: MARKUP, links: [{ loss: '3%' }, {}], workload: { type: 'file' } },
      vary: { 'workload.size': { [MARKUP]: '1kB', b: '30kB', c: '100kB', d: '3MB' } },
    };
    const cwd = dirname(write('a.json', JSON.stringify(scenario)));
    expect(
      (
        await mpquic(['lab', 'a.json', 'setups', '--seeds', '3', '--scheduler', 'min-rtt', '--report', 'a.html'], {
          cwd,
        })
      ).status,
    ).toBe(0);
    const page = await open(join(cwd, 'a.html'));
    expect(await page.locator('h2').allTextContents()).toEqual([MARKUP, 'setups']);
    expect(await page.locator('.legend').last().locator('span').allTextContents()).toEqual([
      'one path',
      'min-rtt',
      'physical limit',
      'published',
    ]);

    const lines = figure(page, 'Time to the last byte');
    expect(await lines.locator('[aria-label="y-axis label"]').textContent()).toBe('s');
    expect(await lines.locator('[aria-label="y-axis tick label"] text').allTextContents()).toEqual([
      '0.01',
      '0.1',
      '1',
      '10',
    ]);
    expect(await lines.locator('[aria-label="x-axis tick label"] text').first().textContent()).toContain(
      '</script><img',
    );
    expect(await lines.locator('[aria-label="line"] path').count()).toBe(3);
    expect(await lines.locator('[aria-label="dot"] circle').count()).toBe(8);
    expect(await lines.locator('[aria-label="rule"] line').count()).toBeGreaterThan(2);

    const bars = page.locator('#section-1 figure').first().locator('rect');
    const [alone, both] = await Promise.all(
      [0, 1].map(async (index) => Number(await bars.nth(index).getAttribute('width'))),
    );
    expect(alone / both).toBeCloseTo(1.7, 0);
    expect(await page.locator('#section-1 table').first().textContent()).toContain('under 0.7 s');

    await page.setViewportSize({ width: 400, height: 800 });
    await expect.poll(() => page.evaluate('document.documentElement.scrollWidth')).toBe(400);
  });

  test("a real download's log, cut off and with a peer's markup, has a plot for each path", async () => {
    const { root, url, pin, directory: cwd } = await serve(['--scheduler', 'redundant']);
    writeFileSync(join(root, 'file'), randomBytes(2e6));
    expectSuccess(await mpquic(['get', `${url}/file`, '--pin', pin, '--qlog', 'logs', ...TWO_PATHS], { cwd }));
    const log = join(cwd, 'logs', readdirSync(join(cwd, 'logs'))[0]);
    appendFileSync(
      log,
      `\u001e${JSON.stringify({ time: 0, name: 'quic:connection_closed', data: { reason: MARKUP } })}\n\u001e{"time":`,
    );
    expectSuccess(await mpquic(['view', log]));

    const page = await open(log.replace(/sqlog$/, 'html'));
    const findings = await page.locator('li').allTextContents();
    expect(findings[0]).toMatch(/^This end received 2.0 MB/);
    expect(findings.slice(-2)).toEqual([`The connection ended: ${MARKUP}`, expect.stringMatching(/cut off/)]);
    expect(await page.locator('figure').count()).toBe(7);
    const drawn = (title: string, mark: string) => figure(page, title).locator(`[aria-label="${mark}"] > *`).count();
    expect([
      await drawn('Rate', 'line'),
      await drawn('Round-trip time', 'line'),
      await drawn('Congestion window', 'line'),
    ]).toEqual([3, 2, 4]);
    expect(Math.min(await drawn('State', 'bar'), await drawn('Reinjections', 'bar'))).toBeGreaterThan(1);
  });
});

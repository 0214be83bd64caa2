import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import escapeHtml from 'escape-html';
import { printable } from '../../core/errors.js';
import type { Block, Chart, Page, Table } from './model.js';

/** The build makes these from browser/. */
function asset(name: string): string {
  return readFileSync(new URL(`../../../dist/browser/${name}`, import.meta.url), 'utf8');
}

function text(content: string): string {
  return escapeHtml(printable(content.replace(/\s+/g, ' ')));
}

function tag(name: string, content: string | readonly string[], attributes = ''): string {
  return `<${name}${attributes && ` ${attributes}`}>${[content].flat().join('')}</${name}>`;
}

/** The page holds all that it needs. Its policy lets it fetch nothing, and run no script but its own. */
export function formatPage({ title, introduction, sections }: Page): string {
  const script = asset('plots.js');
  const hash = createHash('sha256').update(script).digest('base64');
  const policy = `default-src 'none'; script-src 'sha256-${hash}'; style-src 'unsafe-inline'; img-src data:`;
  const links = sections.map(({ heading }, index) => tag('a', text(heading), `href="#section-${index}"`));
  return [
    '<!doctype html><html lang="en"><meta charset="utf-8">',
    `<meta http-equiv="Content-Security-Policy" content="${policy}">`,
    '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
    tag('title', text(title)),
    tag('style', asset('page.css')),
    tag('header', [tag('h1', text(title)), tag('p', text(introduction)), links.length > 3 ? tag('nav', links) : '']),
    tag('noscript', 'The plots need JavaScript.'),
    ...sections.map(({ heading, blocks }, index) =>
      tag('section', [tag('h2', text(heading)), ...blocks.map(formatBlock)], `id="section-${index}"`),
    ),
    tag('script', script),
    '</html>\n',
  ].join('\n');
}

function formatBlock(block: Block): string {
  switch (block.kind) {
    case 'text':
      return tag('p', text(block.text));
    case 'list':
      return tag(
        'ul',
        block.items.map((item) => tag('li', text(item))),
      );
    case 'table':
      return formatTable(block.table);
    case 'details':
      return tag('details', [tag('summary', text(block.summary)), ...block.tables.map(formatTable)]);
    case 'charts':
      return tag('div', formatCharts(block.charts), 'class="charts"');
  }
}

/** With no `<` in it, no text can end the element. */
function formatCharts(charts: readonly Chart[]): string {
  return tag('script', JSON.stringify(charts).replaceAll('<', '\\u003c'), 'type="application/json"');
}

function formatTable({ caption, labelColumns, head, rows }: Table): string {
  const row = (name: string, cells: readonly string[]): string =>
    tag(
      'tr',
      cells.map((cell, index) => tag(name, text(cell), index < labelColumns ? '' : 'class="figure"')),
    );
  const table = tag('table', [
    tag('caption', text(caption)),
    row('th', head),
    ...rows.map((cells) => row('td', cells)),
  ]);
  return tag('div', table, 'class="table"');
}

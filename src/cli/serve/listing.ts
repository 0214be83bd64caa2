import escapeHtml from 'escape-html';
import type { ServerResponse } from 'node:http';
import { printable } from '../../core/errors.js';
import { formatSize } from '../values.js';
import type { Root } from './root.js';

const MAX_LISTED_ENTRIES = 10_000;

const HEADERS = {
  'content-type': 'text/html; charset=utf-8',
  'content-security-policy': "default-src 'none'; style-src 'unsafe-inline'",
};

const STYLE = ':root{color-scheme:light dark;font-family:system-ui}td+td{padding-left:2em;text-align:right}';

export async function sendListing(root: Root, segments: readonly string[], response: ServerResponse): Promise<void> {
  const entries: { name: string; size: number | undefined }[] = [];
  for await (const { name, stats } of root.list(segments)) {
    if (entries.push({ name, size: stats.isFile() ? Number(stats.size) : undefined }) > MAX_LISTED_ENTRIES) break;
  }
  const isCut = entries.splice(MAX_LISTED_ENTRIES).length > 0;
  entries.sort((a, b) => Number(a.size !== undefined) - Number(b.size !== undefined) || (a.name < b.name ? -1 : 1));
  if (segments.length > 0) entries.unshift({ name: '..', size: undefined });
  const title = asText(`/${segments.join('/')}`);
  const page = [
    '<!doctype html>',
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width">',
    `<title>${title}</title><style>${STYLE}</style>`,
    `<h1>${title}</h1>`,
    '<table>',
    ...entries.map(({ name, size }) => row(name, size)),
    '</table>',
    isCut ? `<p>Only ${MAX_LISTED_ENTRIES} entries are shown.</p>\n` : '',
  ].join('\n');
  response.writeHead(200, { ...HEADERS, 'content-length': Buffer.byteLength(page) }).end(page);
}

function row(name: string, size: number | undefined): string {
  const slash = size === undefined ? '/' : '';
  const link = `<a href="${escapeHtml(encodeURIComponent(name))}${slash}">${asText(name)}${slash}</a>`;
  return `<tr><td>${link}</td><td>${size === undefined ? '' : formatSize(size)}</td></tr>`;
}

function asText(name: string): string {
  return escapeHtml(printable(name));
}

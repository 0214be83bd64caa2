import { unescape } from 'node:querystring';

/** The most that common file systems take. */
export const MAX_NAME_BYTES = 255;

/** The URL's last segment, made into a name that stays in its directory, is not hidden and does not read as a flag. */
export function nameFromUrl({ pathname }: URL): string {
  const name = unescape(pathname.slice(pathname.lastIndexOf('/') + 1))
    .replace(/[/\\\p{Cc}\p{Bidi_Control}]/gu, '_')
    .replace(/^[.-]/, '_');
  return truncate(process.platform === 'win32' ? forWindows(name) : name, MAX_NAME_BYTES) || 'index.html';
}

function forWindows(name: string): string {
  return name.replace(/[<>:"|?*]|[. ]$/g, '_').replace(/^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i, '_$&');
}

/** Cuts between characters. */
export function truncate(name: string, maxBytes: number): string {
  return name.slice(0, new TextEncoder().encodeInto(name, new Uint8Array(maxBytes)).read);
}

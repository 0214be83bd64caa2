import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { invalidOption } from './errors.js';

/** No message may quote the token. */
function checkToken(token: string): string {
  if (typeof token === 'string' && /^[!-~]{1,1024}$/.test(token)) return token;
  throw invalidOption('token must be one word of at most 1024 ASCII characters');
}

export function tokenHeaders(token: string | undefined): OutgoingHttpHeaders {
  return token === undefined ? {} : { 'proxy-authorization': `Bearer ${checkToken(token)}` };
}

/** Digests are compared, so the time taken tells neither the token's length nor how much of it was right. */
export function tokenVerifier(token: string): (headers: IncomingHttpHeaders) => boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  const expected = digest(checkToken(token));
  return (headers) => {
    const shown = /^bearer +(\S+)$/i.exec(headers['proxy-authorization'] ?? headers.authorization ?? '')?.[1];
    return timingSafeEqual(digest(shown ?? ''), expected);
  };
}

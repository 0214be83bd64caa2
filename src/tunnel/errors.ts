import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { parseList, Token } from 'structured-headers';
import { QuicError } from '../index.js';
import { formatTarget, type Target } from './target.js';

/** Resets the stream of a flow whose socket has failed (RFC 9114, section 8.1). */
export const H3_CONNECT_ERROR = 0x10f;

/** The proxy error types that a relay gives (RFC 9209, section 2.3), with their statuses and what they mean here. */
const PROXY_ERRORS = {
  http_request_error: { status: 400, code: 'ERR_TUNNEL_FAILED', text: 'the relay takes that for no host and port' },
  destination_ip_prohibited: {
    status: 502,
    code: 'ERR_TUNNEL_FORBIDDEN',
    text: 'the relay forbids that address, as its allow list does not name it',
  },
  dns_error: { status: 502, code: 'ERR_TUNNEL_DNS', text: 'the relay finds no address for that name' },
  dns_timeout: { status: 504, code: 'ERR_TUNNEL_DNS', text: "the relay's lookup of that name timed out" },
  connection_refused: {
    status: 502,
    code: 'ERR_TUNNEL_PORT_CLOSED',
    text: 'unreachable from the relay: nothing listens on that port',
  },
  destination_ip_unroutable: {
    status: 502,
    code: 'ERR_TUNNEL_UNREACHABLE',
    text: 'unreachable from the relay: no route',
  },
  connection_timeout: { status: 504, code: 'ERR_TUNNEL_UNREACHABLE', text: 'unreachable from the relay: no answer' },
  connection_limit_reached: {
    status: 503,
    code: 'ERR_TUNNEL_LIMIT',
    text: "the relay's limit on open flows is reached",
  },
  proxy_internal_error: { status: 500, code: 'ERR_TUNNEL_FAILED', text: 'the relay could not open a socket' },
} as const;

export type ProxyErrorType = keyof typeof PROXY_ERRORS;

/** Why a relay does not open a flow. */
export class Refusal extends QuicError {
  constructor(
    private readonly type: ProxyErrorType,
    target: Target | undefined,
    cause?: unknown,
  ) {
    const { code, text } = PROXY_ERRORS[type];
    super(code, `${target ? formatTarget(target) : 'a request'}: ${text}`, { cause });
  }

  get status(): number {
    return PROXY_ERRORS[this.type].status;
  }

  get headers(): OutgoingHttpHeaders {
    return { 'proxy-status': `mpquic; error=${this.type}` };
  }
}

export function isDenial(status: number): boolean {
  return status === 407 || status === 401;
}

export function denied(sent: OutgoingHttpHeaders): QuicError {
  const hasToken = 'proxy-authorization' in sent;
  const message = hasToken ? 'the relay does not accept this token' : 'the relay requires a token';
  return new QuicError('ERR_TUNNEL_AUTH', message, { remote: true });
}

/** The error for a response that opens no flow. It quotes nothing of what the peer wrote. */
export function refusalOf(status: number, headers: IncomingHttpHeaders, target: Target): QuicError {
  const type = proxyErrorType(String(headers['proxy-status'] ?? ''));
  const { code, text } = type ? PROXY_ERRORS[type] : { code: 'ERR_TUNNEL_FAILED', text: `the relay answers ${status}` };
  return new QuicError(code, `${formatTarget(target)}: ${text}`, { remote: true });
}

function proxyErrorType(field: string): ProxyErrorType | undefined {
  try {
    const type: unknown = parseList(field).at(0)?.[1].get('error');
    const name = type instanceof Token ? type.toString() : '';
    return Object.hasOwn(PROXY_ERRORS, name) ? (name as ProxyErrorType) : undefined;
  } catch {
    // RFC 8941, section 4.2: a field that does not parse is ignored.
    return undefined;
  }
}

export function tunnelClosed(): QuicError {
  return new QuicError('ERR_TUNNEL_CLOSED', 'the tunnel is closed');
}

export function invalidOption(message: string): QuicError {
  return new QuicError('ERR_QUIC_INVALID_OPTION', message);
}

export function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException | undefined)?.code ?? '';
}

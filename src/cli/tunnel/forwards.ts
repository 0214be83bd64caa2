/** The values of -L, -U, -D and --stdio, which are written as for ssh. */
import { domainToASCII } from 'node:url';
import type { ListenerOptions, Target } from '../../tunnel/index.js';
import { isTarget } from '../../tunnel/target.js';
import { UsageError } from '../errors.js';
import { parseInteger, withoutBrackets } from '../values.js';

export interface Forward extends ListenerOptions {
  target: Target;
  redundant?: boolean;
}

const HOST = String.raw`(\[[^\]]+\]|[^:[\],]+)`;
const BINDING = String.raw`(?:${HOST}:)?(\d+)`;
const FORWARD = new RegExp(`^${BINDING}:${HOST}:(\\d+)(,redundant)?$`);
const SOCKS = new RegExp(`^${BINDING}$`);
/** ssh's `%h:%p` puts no brackets around an IPv6 address. */
const STDIO = /^(.+):(\d+)$/;

export function parseForward(flag: '-L' | '-U', text: string): Forward {
  const [, bind, port = '', host = '', targetPort = '', redundant = ''] = FORWARD.exec(text) ?? [];
  if (port === '' || (redundant && flag === '-L')) {
    const form = `[BIND:]PORT:HOST:PORT${flag === '-U' ? '[,redundant]' : ''}`;
    throw new UsageError(`${flag} must be ${form}, with IPv6 addresses in brackets, not ${text}`);
  }
  return {
    ...binding(flag, bind, port),
    target: target(flag, host, targetPort),
    ...(redundant && { redundant: true }),
  };
}

export function parseSocks(text: string): ListenerOptions {
  const [, bind, port = ''] = SOCKS.exec(text) ?? [];
  if (port === '') throw new UsageError(`-D must be [BIND:]PORT, with an IPv6 address in brackets, not ${text}`);
  return binding('-D', bind, port);
}

export function parseStdio(text: string): Target {
  const [, host = '', port = ''] = STDIO.exec(text) ?? [];
  if (port === '') throw new UsageError(`--stdio must be HOST:PORT, not ${text}`);
  return target('--stdio', host, port);
}

function binding(flag: string, bind: string | undefined, port: string): ListenerOptions {
  const host = bind === '*' ? '0.0.0.0' : bind && withoutBrackets(bind);
  return { host, port: parseInteger(`the local port of ${flag}`, port, 0, 65535) };
}

function target(flag: string, text: string, port: string): Target {
  const host = /[^!-~]/.test(text) ? domainToASCII(text) : withoutBrackets(text);
  const parsed = { host, port: parseInteger(`the target port of ${flag}`, port, 1, 65535) };
  if (!isTarget(parsed)) throw new UsageError(`${flag} must lead to a name or an IP address, not ${text}`);
  return parsed;
}

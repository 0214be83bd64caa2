import { once } from 'node:events';
import { formatAddress } from '../core/address.js';
import { addressScope } from '../core/address-scope.js';
import { createTunnel, type Listener, type ListenerOptions, type Tunnel } from '../tunnel/index.js';
import { formatTarget } from '../tunnel/target.js';
import { CLIENT_FLAGS, clientOptions, parseUrl } from './client.js';
import type { Command, FlagValues } from './command.js';
import { errorCode, failure, UsageError } from './errors.js';
import { readToken } from './secrets.js';
import { CERTIFICATE_FLAGS, loadIdentity } from './serve/identity.js';
import { interruptible, onceStopped } from './signals.js';
import { TRANSPORT_FLAGS } from './transport-flags.js';
import { parseForward, parseSocks, parseStdio } from './tunnel/forwards.js';
import { Status } from './tunnel/status.js';
import { carryStdio } from './tunnel/stdio.js';
import { withoutBrackets } from './values.js';

const flags = {
  tcp: {
    short: 'L',
    value: 'FORWARD',
    repeats: true,
    help: '[BIND:]PORT:HOST:PORT forwards a local TCP port. BIND is 127.0.0.1 unless given',
  },
  udp: {
    short: 'U',
    value: 'FORWARD',
    repeats: true,
    help: 'The same for UDP. Add ,redundant to send each datagram on every link',
  },
  socks: {
    short: 'D',
    value: '[BIND:]PORT',
    repeats: true,
    help: 'A SOCKS5 proxy, whose names are resolved at the relay',
  },
  stdio: { value: 'HOST:PORT', help: "Carry standard input and output there, as ssh's ProxyCommand" },
  'token-file': { value: 'FILE', help: "A copy of the relay's" },
  ...CERTIFICATE_FLAGS,
  cert: { value: 'FILE', help: 'A client certificate, for a relay that requires one' },
  cacert: CLIENT_FLAGS.cacert,
  pin: CLIENT_FLAGS.pin,
  path: CLIENT_FLAGS.path,
  ...TRANSPORT_FLAGS,
} as const;

/** A listener that the command line asks for. */
interface Entrance {
  readonly kind: string;
  readonly binding: ListenerOptions;
  readonly leadsTo: string;
  open(tunnel: Tunnel): Promise<Listener>;
}

export const command: Command<typeof flags> = {
  operands: ['URL'],
  flags,
  async run([address], values) {
    const url = parseUrl(address);
    const entrances = parseEntrances(values);
    const stdio = values.stdio === undefined ? undefined : parseStdio(values.stdio);
    if (!stdio && entrances.length === 0) throw new UsageError('give at least one of -L, -U, -D and --stdio');
    if (stdio && entrances.length > 0) throw new UsageError('--stdio does not go with -L, -U or -D');
    const relay = { host: withoutBrackets(url.hostname), port: Number(url.port || 443) };
    const tunnel = createTunnel({ ...(await credentials(values)), ...relay });
    try {
      if (stdio) {
        // ssh ends its proxy with SIGHUP. The relay should hear of that, or it holds the flow until the idle timeout.
        process.once('SIGHUP', () => process.kill(process.pid, 'SIGTERM'));
        await interruptible((signal) => carryStdio(tunnel, stdio, signal).finally(() => tunnel.destroy()));
      } else {
        await listenUntilStopped(tunnel, entrances, formatTarget(relay));
      }
    } catch (error) {
      if (errorCode(error) === 'DEPTH_ZERO_SELF_SIGNED_CERT') (error as Error).message += '; give --pin or --cacert';
      throw errorCode(error) === 'ERR_TLS_INVALID_CERT' ? failure('cannot use --cacert', error) : error;
    }
  },
};

function parseEntrances({ tcp = [], udp = [], socks = [] }: FlagValues<typeof flags>): Entrance[] {
  return [
    ...tcp.map((text): Entrance => {
      const forward = parseForward('-L', text);
      return {
        kind: 'TCP',
        binding: forward,
        leadsTo: formatTarget(forward.target),
        open: (tunnel) => tunnel.forwardTcp(forward),
      };
    }),
    ...udp.map((text): Entrance => {
      const forward = parseForward('-U', text);
      const leadsTo = formatTarget(forward.target) + (forward.redundant ? ', on every link' : '');
      return { kind: 'UDP', binding: forward, leadsTo, open: (tunnel) => tunnel.forwardUdp(forward) };
    }),
    ...socks.map((text): Entrance => {
      const binding = parseSocks(text);
      return { kind: 'SOCKS5', binding, leadsTo: 'any host', open: (tunnel) => tunnel.listenSocks(binding) };
    }),
  ];
}

async function credentials(values: FlagValues<typeof flags>): Promise<Parameters<typeof createTunnel>[0]> {
  const tokenFile = values['token-file'];
  const hasCertificate = (values.cert ?? values.key ?? values['passphrase-file']) !== undefined;
  if (tokenFile === undefined && !hasCertificate) throw new UsageError('give --token-file, or --cert and --key');
  const options = await clientOptions(values);
  const { cert, key } = hasCertificate ? await loadIdentity(values) : { cert: undefined, key: undefined };
  return { ...options, cert, key, token: tokenFile === undefined ? undefined : readToken(tokenFile) };
}

async function listenUntilStopped(tunnel: Tunnel, entrances: readonly Entrance[], relay: string): Promise<void> {
  const closed = once(tunnel, 'close') as Promise<[Error | undefined]>;
  const status = new Status(tunnel, relay);
  const cancel = onceStopped(() => void tunnel.destroy());
  try {
    for (const entrance of entrances) await open(entrance, tunnel, status);
    const [error] = await closed;
    if (error) throw error;
  } catch (error) {
    if (errorCode(error) !== 'ERR_TUNNEL_CLOSED') throw error;
  } finally {
    cancel();
    status.stop();
    await tunnel.destroy();
  }
}

async function open(entrance: Entrance, tunnel: Tunnel, status: Status): Promise<void> {
  const { kind, binding, leadsTo } = entrance;
  const listener = await entrance.open(tunnel).catch((error: unknown) => {
    const place = formatTarget({ host: binding.host ?? '127.0.0.1', port: binding.port ?? 0 });
    throw (error as NodeJS.ErrnoException).syscall ? failure(`cannot listen for ${kind} on ${place}`, error) : error;
  });
  const bound = listener.address();
  status.log(`Forwarding ${kind} from ${formatAddress(bound)} to ${leadsTo}`, console.log);
  if (addressScope(bound.address) !== 'loopback')
    status.log(`mpquic: warning: whoever can reach ${formatAddress(bound)} can use the relay`);
}

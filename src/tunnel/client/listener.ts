import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { invalidOption } from '../errors.js';
import { MAX_LISTENER_FLOWS } from '../limits.js';
import { ignore } from '../splice.js';

export interface ListenerOptions {
  /** 127.0.0.1 by default. Whoever can reach a listener can use the relay. */
  host?: string;
  /** 0 or none takes a free port. */
  port?: number;
}

/** A local port that leads into a tunnel. */
export interface Listener extends AsyncDisposable {
  address(): AddressInfo;
  /** Stops listening. TCP flows that are open go on. */
  close(): Promise<void>;
}

/** The system caps this. Thousands of connections can come at once, and one that overflows waits a second. */
const BACKLOG = 8192;

export function bindingOf({ host = '127.0.0.1', port = 0 }: ListenerOptions): Required<ListenerOptions> {
  // Node would take an empty or null host for all addresses.
  if (typeof host !== 'string' || host === '') throw invalidOption('host must be an address or a name');
  if (!Number.isInteger(port) || port < 0 || port > 65535) throw invalidOption('port must be from 0 to 65535');
  return { host, port };
}

export function createListener(address: AddressInfo, stop: () => Promise<unknown> | undefined): Listener {
  let stopped: Promise<unknown> | undefined;
  const close = async (): Promise<void> => {
    await (stopped ??= Promise.resolve(stop()));
  };
  return { address: () => ({ ...address }), close, [Symbol.asyncDispose]: close };
}

export async function listenTcp(
  options: ListenerOptions,
  onSocket: (socket: Socket) => void,
  onError: (error: Error) => void,
): Promise<Listener> {
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => onSocket(socket.on('error', ignore)));
  server.maxConnections = MAX_LISTENER_FLOWS;
  await once(server.listen({ ...bindingOf(options), backlog: BACKLOG }), 'listening');
  server.on('error', onError);
  return createListener(server.address() as AddressInfo, () => void server.close());
}

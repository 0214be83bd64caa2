/** The server's side of SOCKS version 5 (RFC 1928): CONNECT, with no authentication. */
import { SocketAddress, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { QuicError } from '../../index.js';
import { codeOf } from '../errors.js';
import { SOCKS_TIMEOUT_MS } from '../limits.js';
import { splice } from '../splice.js';
import { isTarget, type Target } from '../target.js';

const VERSION = 5;
const CONNECT = 1;
const Method = { NO_AUTHENTICATION: 0, NONE_ACCEPTABLE: 0xff } as const;
const AddressType = { IPV4: 1, NAME: 3, IPV6: 4 } as const;

/** Section 6. */
const Reply = {
  SUCCEEDED: 0,
  GENERAL_FAILURE: 1,
  NOT_ALLOWED: 2,
  NETWORK_UNREACHABLE: 3,
  HOST_UNREACHABLE: 4,
  CONNECTION_REFUSED: 5,
  COMMAND_NOT_SUPPORTED: 7,
  ADDRESS_TYPE_NOT_SUPPORTED: 8,
} as const;

const REPLY_BY_CODE: Partial<Record<string, number>> = {
  ERR_TUNNEL_FORBIDDEN: Reply.NOT_ALLOWED,
  ERR_TUNNEL_OFFLINE: Reply.NETWORK_UNREACHABLE,
  ERR_TUNNEL_DNS: Reply.HOST_UNREACHABLE,
  ERR_TUNNEL_UNREACHABLE: Reply.HOST_UNREACHABLE,
  ERR_TUNNEL_PORT_CLOSED: Reply.CONNECTION_REFUSED,
};

class SocksError extends QuicError {
  constructor(
    message: string,
    /** The last bytes that the client gets. */
    readonly answer: Buffer = Buffer.alloc(0),
  ) {
    super('ERR_TUNNEL_SOCKS', `a SOCKS client ${message}`);
  }
}

/** Serves one client. If that fails, the client is told why, and so is the caller. */
export async function serveSocks(socket: Socket, connect: (target: Target) => Promise<Duplex>): Promise<void> {
  const deadline = (): NodeJS.Timeout => setTimeout(() => socket.destroy(), SOCKS_TIMEOUT_MS).unref();
  const timer = deadline();
  try {
    const target = await negotiate(socket).finally(() => clearTimeout(timer));
    const stream = await connect(target);
    socket.write(reply(Reply.SUCCEEDED));
    splice(socket, stream);
  } catch (error) {
    // A port check or a browser's spare connection leaves without a word.
    if (socket.bytesRead === 0) return void socket.destroy();
    if (!socket.destroyed) {
      const linger = deadline();
      const answer =
        error instanceof SocksError ? error.answer : reply(REPLY_BY_CODE[codeOf(error)] ?? Reply.GENERAL_FAILURE);
      // Closing with unread data would send a reset, which may overtake the answer.
      socket
        .end(answer)
        .resume()
        .once('close', () => clearTimeout(linger));
    }
    throw error;
  }
}

/** Sections 3 and 4. */
async function negotiate(socket: Socket): Promise<Target> {
  const [version, methodCount] = await read(socket, 2);
  if (version !== VERSION) throw new SocksError('does not speak version 5; use a socks5h:// proxy');
  if (!(await read(socket, methodCount)).includes(Method.NO_AUTHENTICATION))
    throw new SocksError('insists on a password, and none is taken', Buffer.of(VERSION, Method.NONE_ACCEPTABLE));
  socket.write(Buffer.of(VERSION, Method.NO_AUTHENTICATION));

  const [requestVersion, command, , addressType] = await read(socket, 4);
  if (requestVersion !== VERSION) throw new SocksError('sent a malformed request', reply(Reply.GENERAL_FAILURE));
  const target = { host: await readHost(socket, addressType), port: (await read(socket, 2)).readUInt16BE() };
  if (command !== CONNECT)
    throw new SocksError('asked for another command than CONNECT', reply(Reply.COMMAND_NOT_SUPPORTED));
  if (!isTarget(target)) throw new SocksError('named no valid host and port', reply(Reply.HOST_UNREACHABLE));
  return target;
}

/** Section 5. */
async function readHost(socket: Socket, addressType: number): Promise<string> {
  switch (addressType) {
    case AddressType.IPV4:
      return (await read(socket, 4)).join('.');
    case AddressType.IPV6: {
      const address = (await read(socket, 16)).toString('hex').replace(/.{4}(?!$)/g, '$&:');
      return new SocketAddress({ address, family: 'ipv6' }).address;
    }
    case AddressType.NAME: {
      const [length] = await read(socket, 1);
      return (await read(socket, length)).toString('latin1').replace(/^\[(.*)\]$/, '$1');
    }
    default:
      throw new SocksError('used an unknown type of address', reply(Reply.ADDRESS_TYPE_NOT_SUPPORTED));
  }
}

/** The relay does not tell its own end of the connection, so the bound address is left at zero. */
function reply(code: number): Buffer {
  return Buffer.of(VERSION, code, 0, AddressType.IPV4, 0, 0, 0, 0, 0, 0);
}

/** Takes exactly this much, so that data which follows the request stays for the flow. */
async function read(socket: Socket, lengthBytes: number): Promise<Buffer> {
  let bytes = Buffer.alloc(0);
  while (bytes.length < lengthBytes) {
    // Whatever has come is taken: while any is left, a new listener for 'readable' is called at once.
    const piece = socket.read(Math.min(lengthBytes - bytes.length, socket.readableLength) || 1) as Buffer | null;
    if (piece) {
      bytes = Buffer.concat([bytes, piece]);
      continue;
    }
    if (socket.readableEnded || socket.destroyed) throw new SocksError('did not finish its request');
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        socket.off('readable', wake).off('end', wake).off('close', wake);
        resolve();
      };
      socket.on('readable', wake).on('end', wake).on('close', wake);
    });
  }
  return bytes;
}

/** What a relay does with a request once it has a socket to the target. Each resolves when that socket has closed. */
import type { Socket as UdpSocket } from 'node:dgram';
import type { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import type { ConnectStream } from '../../http3/index.js';
import { QuicError } from '../../index.js';
import { codeOf, H3_CONNECT_ERROR } from '../errors.js';
import { splice } from '../splice.js';
import { parseNumbering, UdpFlow, udpHeaders } from '../udp/udp-flow.js';
import { hasRoom } from '../udp/udp-socket.js';

export function relayTcp(stream: ConnectStream, socket: Duplex): Promise<void> {
  stream.respond(200);
  // RFC 9114, section 4.4: a client that stops reading ends the TCP connection, whatever code it gives.
  stream.once('stopSending', () => stream.destroy());
  splice(socket, stream);
  return closed(socket);
}

export function relayUdp(stream: ConnectStream, socket: UdpSocket): Promise<void> {
  if (stream.destroyed) return closed(socket.close());
  const numbering = parseNumbering(stream.headers);
  // RFC 9298, section 3.1: an ICMP error closes the stream, but a datagram that is too large is only dropped.
  const onError = (error: Error | null): void => {
    if (!error || ['EMSGSIZE', 'ENOBUFS'].includes(codeOf(error))) return;
    stream.destroy(new QuicError('ERR_TUNNEL_UNREACHABLE', error.message, { errorCode: H3_CONNECT_ERROR }));
  };
  stream.respond(200, udpHeaders(numbering));
  const flow = new UdpFlow(stream, numbering, (payload) => {
    if (hasRoom(socket)) socket.send(payload, onError);
  });
  socket.on('message', (payload) => flow.send(payload)).on('error', onError);
  stream.once('close', () => socket.close());
  return closed(socket);
}

function closed(socket: EventEmitter): Promise<void> {
  return new Promise((resolve) => socket.once('close', () => resolve()));
}

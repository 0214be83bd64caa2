import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';

/**
 * Joins a TCP connection to its CONNECT stream (RFC 9114, section 4.4). Each direction has back-pressure and ends by
 * itself. A failure of either is a reset of the other, so that a cut transfer never looks complete.
 */
export function splice(socket: Duplex, stream: Duplex): void {
  whenBroken(socket, () => stream.destroy(new Error('the TCP connection has failed')));
  whenBroken(stream, () => reset(socket));
  socket.on('error', ignore).pipe(stream).pipe(socket);
}

export function reset(socket: Duplex): void {
  if (socket.destroyed) return;
  // libuv refuses a reset while it sends a FIN, and Node then never closes the descriptor.
  const isSendingFin = socket.writableEnded && !socket.writableFinished && socket.writableLength === 0;
  if (socket instanceof Socket && !isSendingFin) socket.resetAndDestroy();
  else socket.destroy();
}

export function ignore(): void {
  // What an 'error' event has to say is acted on at 'close'.
}

function whenBroken(duplex: Duplex, callback: () => void): void {
  const check = (): void => {
    if (!duplex.readableEnded || !duplex.writableFinished) callback();
  };
  if (duplex.destroyed) check();
  else duplex.once('close', check);
}

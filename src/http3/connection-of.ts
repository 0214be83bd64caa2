import type { IncomingMessage } from 'node:http';
import type { Connection } from '../index.js';

const CONNECTION = Symbol('connection');

type Message = IncomingMessage | Request | Response;
type Carried = Message & { [CONNECTION]?: Connection };

/** The QUIC connection that carried a server's request or a response of `fetch`; undefined if TCP did. */
export function connectionOf(message: IncomingMessage | Request | Response): Connection | undefined {
  return (message as Carried)[CONNECTION];
}

export function setConnection(message: Carried, connection: Connection | undefined): void {
  message[CONNECTION] = connection;
}

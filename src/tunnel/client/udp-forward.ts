import type { RemoteInfo, Socket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import type { ClientStream } from '../../http3/index.js';
import { QuicError, type Clock } from '../../index.js';
import { H3_CONNECT_ERROR } from '../errors.js';
import { MAX_EARLY_BYTES, MAX_EARLY_DATAGRAMS, MAX_LISTENER_FLOWS } from '../limits.js';
import { ignore } from '../splice.js';
import { formatTarget, formatUdpPath, type Target } from '../target.js';
import { parseNumbering, plainDatagram, UDP_PROTOCOL, UdpFlow, udpHeaders } from '../udp/udp-flow.js';
import { createUdpSocket, hasRoom } from '../udp/udp-socket.js';
import type { FlowRequest } from './flow-opener.js';
import { bindingOf, createListener, type Listener, type ListenerOptions } from './listener.js';

export interface UdpRoute {
  readonly target: Target;
  readonly redundant: boolean;
  readonly clock: Clock;
  open(request: FlowRequest): Promise<ClientStream>;
  /** Whether new flows go where this one does. */
  isCurrent(stream: ClientStream): boolean;
  onError(error: Error): void;
}

/** The first that a client may allocate (RFC 9298, section 4). */
const CONTEXT_ID = 2;
/** RFC 9297, section 3.5. */
const DATAGRAM_CAPSULE = 0x00;
/** A sender whose flow has failed gets a new one after this long, not one for each datagram. */
const RETRY_MS = 1000;
/** Datagrams that have waited longer for the relay are stale. */
const MAX_EARLY_AGE_MS = 2000;

/** Gives each local address and port that sends to it a flow of its own, so that answers find their way back. */
export async function listenUdp(options: ListenerOptions, route: UdpRoute): Promise<Listener> {
  const { host, port } = bindingOf(options);
  const { address } = await lookup(host);
  const socket = createUdpSocket(address);
  const listening = once(socket, 'listening');
  socket.bind(port, address);
  await listening.catch((error: unknown) => {
    socket.close();
    throw error;
  });

  const senders = new Map<string, Sender>();
  socket.on('error', (error) => route.onError(error));
  socket.on('message', (payload, from) => {
    const key = `${from.address} ${from.port}`;
    if (senders.get(key)?.isStale) senders.get(key)?.close();
    if (!senders.has(key) && senders.size < MAX_LISTENER_FLOWS && from.port !== 0)
      senders.set(key, new Sender(route, socket, from, () => senders.delete(key)));
    senders.get(key)?.send(payload);
  });
  return createListener(socket.address(), () => {
    for (const sender of senders.values()) sender.close();
    return once(socket.close(), 'close');
  });
}

/** One local sender and its flow. */
class Sender {
  private readonly closing = new AbortController();
  private stream: ClientStream | undefined;
  private flow: UdpFlow | undefined;
  /** What came before the relay's answer. It follows the request as capsules, which saves a round trip. */
  private early: { datagram: Buffer; atMs: number }[] | undefined = [];

  constructor(
    private readonly route: UdpRoute,
    private readonly socket: Socket,
    private readonly address: RemoteInfo,
    private readonly onClose: () => void,
  ) {
    this.open().catch((error: unknown) => this.fail(error as Error));
  }

  /** UDP has no state to lose, so it need not wait for a session that has been replaced to come back. */
  get isStale(): boolean {
    return this.flow !== undefined && this.stream !== undefined && !this.route.isCurrent(this.stream);
  }

  send(payload: Buffer): void {
    if (this.flow) this.flow.send(payload);
    else this.sendEarly(plainDatagram(payload));
  }

  close(): void {
    if (this.closing.signal.aborted) return;
    this.closing.abort();
    this.stream?.destroy();
    this.onClose();
  }

  private async open(): Promise<void> {
    const { target, redundant } = this.route;
    const offer = { contextId: CONTEXT_ID, redundant };
    const options = { protocol: UDP_PROTOCOL, path: formatUdpPath(target), headers: udpHeaders(offer) };
    // Answers can overtake the response.
    const overtakers: Buffer[] = [];
    const hold = (datagram: Buffer): void => {
      if (overtakers.length < MAX_EARLY_DATAGRAMS) overtakers.push(datagram);
    };
    const onRequest = (stream: ClientStream): void => {
      this.stream = stream.on('datagram', hold);
      for (const { datagram } of this.freshEarly()) stream.sendCapsule(DATAGRAM_CAPSULE, datagram);
    };
    const stream = await this.route.open({ target, options, signal: this.closing.signal, onRequest });
    const { headers } = await stream.response;
    if (stream.destroyed) {
      this.onStreamClose(stream);
      return;
    }

    const isNumbered = parseNumbering(headers)?.contextId === CONTEXT_ID;
    // Without numbers the far end would deliver every copy.
    if (redundant && !isNumbered)
      this.route.onError(this.error('the relay takes no redundant datagrams, so each is sent once'));
    this.early = undefined;
    this.flow = new UdpFlow(stream, isNumbered ? offer : undefined, (payload) => this.answer(payload));
    stream.off('datagram', hold).once('close', () => this.onStreamClose(stream));
    for (const datagram of overtakers.splice(0)) stream.emit('datagram', datagram);
  }

  private freshEarly(): NonNullable<Sender['early']> {
    const oldestMs = this.route.clock.nowMs() - MAX_EARLY_AGE_MS;
    return (this.early = this.early?.filter(({ atMs }) => atMs > oldestMs)) ?? [];
  }

  private sendEarly(datagram: Buffer): void {
    const { stream } = this;
    const early = this.freshEarly();
    const heldBytes = early.reduce((sum, each) => sum + each.datagram.length, 0);
    if (early.length >= MAX_EARLY_DATAGRAMS || heldBytes >= MAX_EARLY_BYTES) return;
    early.push({ datagram, atMs: this.route.clock.nowMs() });
    if (stream?.writable && stream.writableLength < MAX_EARLY_BYTES) stream.sendCapsule(DATAGRAM_CAPSULE, datagram);
  }

  private answer(payload: Buffer): void {
    const { socket, address } = this;
    if (!this.closing.signal.aborted && hasRoom(socket)) socket.send(payload, address.port, address.address, ignore);
  }

  /** The relay ends a flow with an error when an ICMP message tells it that the target is not there. */
  private onStreamClose({ errored, session }: ClientStream): void {
    const isUnreachable = errored instanceof QuicError && errored.errorCode === H3_CONNECT_ERROR && !session.closed;
    if (isUnreachable) this.fail(this.error('unreachable from the relay over UDP', 'ERR_TUNNEL_UNREACHABLE'));
    else this.close();
  }

  private fail(error: Error): void {
    if (this.closing.signal.aborted) return;
    this.early = this.flow = this.stream = undefined;
    this.route.clock.setTimer(RETRY_MS, () => this.close());
    this.route.onError(error);
  }

  private error(text: string, code = 'ERR_TUNNEL_FAILED'): QuicError {
    return new QuicError(code, `${formatTarget(this.route.target)}: ${text}`, { remote: true });
  }
}

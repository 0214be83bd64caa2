import { Reader } from '../core/wire/reader.js';
import type { Extension, Session as Http3Session } from '../http3/index.js';
import type { Stream, Timer } from '../index.js';
import { DataStream } from './data-stream.js';
import { Deferred } from './deferred.js';
import { DRAFTS, type Draft } from './drafts.js';
import { ErrorCode } from './errors.js';
import { flowControlSettings, wantsFlowControl, type FlowControlOptions } from './flow-control.js';
import { EARLY_ARRIVAL_MS, MAX_EARLY_DATAGRAMS, MAX_EARLY_STREAMS, MAX_ENDED_SESSIONS } from './limits.js';
import { StreamSignal } from './wire.js';

type Settings = ReadonlyMap<number, number>;

export interface Destination {
  onStream(stream: DataStream): void;
  onDatagram(payload: Buffer): void;
  onDrain(): void;
}

interface EarlyStream {
  readonly sessionId: number;
  readonly stream: DataStream;
  readonly timer: Timer;
}

interface EarlyDatagram {
  readonly sessionId: number;
  readonly payload: Buffer;
  readonly timeMs: number;
}

/** Adds WebTransport to the HTTP/3 connections of a server or a client. */
export class WebTransportExtension implements Extension {
  readonly settings: Settings;
  readonly unidirectionalStreamType = StreamSignal.unidirectional;
  readonly bidirectionalStreamType = StreamSignal.bidirectional;
  private readonly routers = new WeakMap<Http3Session, Router>();

  constructor(options: FlowControlOptions) {
    this.settings = new Map([...DRAFTS.map(({ setting }) => [setting, 1] as const), ...flowControlSettings(options)]);
  }

  onStream(stream: Stream, http3: Http3Session): void {
    this.routerOf(http3).onStream(new DataStream(stream));
  }

  routerOf(http3: Http3Session): Router {
    const router = this.routers.get(http3) ?? new Router(http3, this.settings);
    this.routers.set(http3, router);
    return router;
  }
}

/** Takes one connection's streams and datagrams to their sessions, and holds those that come first (section 4.6). */
export class Router {
  /** Server: the sessions that are open or being decided on. */
  readonly admittedIds = new Set<number>();
  private readonly settings = new Deferred();
  private hasGoaway = false;
  private readonly open = new Map<number, Destination>();
  private readonly endedIds: number[] = [];
  private readonly earlyStreams = new Set<EarlyStream>();
  private earlyDatagrams: EarlyDatagram[] = [];

  constructor(
    readonly http3: Http3Session,
    private readonly localSettings: Settings,
  ) {
    if (http3.peerSettings) this.settings.resolve();
    http3.once('settings', () => this.settings.resolve());
    http3.once('goaway', () => {
      this.hasGoaway = true;
      for (const destination of this.open.values()) destination.onDrain();
    });
    http3.once('close', () => {
      this.settings.resolve();
      for (const { timer } of this.earlyStreams) timer.cancel();
    });
    http3.connection.on('datagram', (datagram) => this.onDatagram(datagram));
  }

  /** Resolves when the peer's SETTINGS have come, or the connection has closed without them. */
  get settingsKnown(): Promise<void> {
    return this.settings.promise;
  }

  /** The two ends' settings, if they turn session flow control on. */
  flowSettings(draft: Draft): { local: Settings; peer: Settings } | undefined {
    const peer = this.http3.peerSettings;
    return draft.hasFlowControl && peer && wantsFlowControl(peer) ? { local: this.localSettings, peer } : undefined;
  }

  add(sessionId: number, destination: Destination): void {
    this.open.set(sessionId, destination);
    if (this.hasGoaway) destination.onDrain();
    for (const stream of this.takeEarlyStreams(sessionId)) destination.onStream(stream);
    for (const payload of this.takeEarlyDatagrams(sessionId)) destination.onDatagram(payload);
  }

  /** The session has ended, or will never open. */
  end(sessionId: number): void {
    if (this.endedIds.includes(sessionId)) return;
    this.open.delete(sessionId);
    this.admittedIds.delete(sessionId);
    if (this.endedIds.push(sessionId) > MAX_ENDED_SESSIONS) this.endedIds.shift();
    for (const stream of this.takeEarlyStreams(sessionId)) stream.abort(ErrorCode.WT_SESSION_GONE);
    this.takeEarlyDatagrams(sessionId);
  }

  onStream(stream: DataStream): void {
    stream.readHeader((sessionId) => {
      if (BigInt(sessionId) % 4n === 0n) this.route(Number(sessionId), stream);
      else
        this.http3.connection.destroy({
          errorCode: ErrorCode.H3_ID_ERROR,
          reason: 'a session ID is not that of a request',
        });
    });
  }

  private route(sessionId: number, stream: DataStream): void {
    const destination = this.open.get(sessionId);
    if (destination) {
      destination.onStream(stream);
    } else if (this.endedIds.includes(sessionId) || this.http3.connection.closed) {
      stream.abort(ErrorCode.WT_SESSION_GONE);
    } else if (this.earlyStreams.size >= MAX_EARLY_STREAMS) {
      stream.abort(ErrorCode.WT_BUFFERED_STREAM_REJECTED);
    } else {
      const timer = this.http3.connection.clock.setTimer(EARLY_ARRIVAL_MS, () => {
        this.earlyStreams.delete(early);
        stream.abort(ErrorCode.WT_BUFFERED_STREAM_REJECTED);
      });
      const early = { sessionId, stream, timer };
      this.earlyStreams.add(early);
    }
  }

  /** HTTP/3 has seen the datagram first: it has delivered an open session's, and closed the connection for a bad one. */
  private onDatagram(datagram: Buffer): void {
    const { connection } = this.http3;
    if (connection.closed) return;
    const reader = new Reader(datagram);
    const sessionId = 4 * reader.varint();
    if (this.open.has(sessionId) || this.endedIds.includes(sessionId)) return;
    const early = { sessionId, payload: datagram.subarray(reader.offset), timeMs: connection.clock.nowMs() };
    if (this.earlyDatagrams.push(early) > MAX_EARLY_DATAGRAMS) this.earlyDatagrams.shift();
  }

  private takeEarlyStreams(sessionId: number): DataStream[] {
    const taken = [...this.earlyStreams].filter((early) => early.sessionId === sessionId);
    for (const early of taken) {
      this.earlyStreams.delete(early);
      early.timer.cancel();
    }
    return taken.map(({ stream }) => stream);
  }

  private takeEarlyDatagrams(sessionId: number): Buffer[] {
    const oldestMs = this.http3.connection.clock.nowMs() - EARLY_ARRIVAL_MS;
    const fresh = this.earlyDatagrams.filter(({ timeMs }) => timeMs >= oldestMs);
    this.earlyDatagrams = fresh.filter((early) => early.sessionId !== sessionId);
    return fresh.filter((early) => early.sessionId === sessionId).map(({ payload }) => payload);
  }
}

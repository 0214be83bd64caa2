import { formatAddress, type SocketAddress } from '../core/address.js';
import type { ConnectionEvent } from '../core/connection/context.js';
import { VersionNegotiationError } from '../core/connection/receiver.js';
import { createClient, type ClientSetup } from '../core/endpoint/client.js';
import { QuicError, TransportError } from '../core/errors.js';
import type { Version } from '../core/wire/versions.js';
import { storeToken, takeToken } from './address-token-cache.js';
import { ClientSocket } from './client-socket.js';
import { Connection } from './connection.js';
import { Driver } from './driver.js';
import type { LocalEnd } from './local-ends.js';
import { PathManager } from './path-manager.js';
import type { PathOptions } from './path.js';
import type { Platform, Timer } from './platform.js';

/** How long a silent attempt runs alone before the next joins it (RFC 8305, section 5). */
const ATTEMPT_DELAY_MS = 100;
/** The same, before a link that the application would rather spare. */
const SPARED_ATTEMPT_DELAY_MS = 250;

/** One way to try: a link and one of the server's addresses. */
export interface Candidate {
  readonly options: PathOptions;
  readonly end: LocalEnd;
  /** Where the packets go, and the address that paths use unless they name their own. */
  readonly remote: SocketAddress;
  readonly server: SocketAddress;
}

export interface DialSetup extends Omit<ClientSetup, 'version' | 'token'> {
  readonly platform: Platform;
  /** The host and port as the application gave them. */
  readonly name: string;
  readonly paths: readonly PathOptions[] | undefined;
  /** Slow work that can be done while the first packet is on its way. */
  readonly prepare: () => void;
}

/**
 * Races handshakes over the candidates, each a connection of its own, and keeps the first that completes. So a dead
 * link or address costs a tenth of a second, and no connection ID is ever seen on two links.
 */
export class Dialer {
  private readonly attempts = new Map<Driver, ClientSocket>();
  private readonly deadline: Timer;
  private nextTimer: Timer | undefined;
  private opening = 0;
  private lastFailure = '';
  private done = false;

  constructor(
    private readonly setup: DialSetup,
    private readonly candidates: Candidate[],
    private readonly resolve: (connection: Connection) => void,
    private readonly reject: (error: Error) => void,
  ) {
    const { handshakeTimeoutMs } = setup.config;
    this.deadline = setup.platform.clock.setTimer(handshakeTimeoutMs, () => {
      const what = this.anyHeard
        ? `the handshake with ${setup.name} did not finish`
        : `no answer from ${setup.name} over UDP`;
      this.fail(new QuicError('ERR_QUIC_HANDSHAKE_TIMEOUT', `${what} within ${handshakeTimeoutMs / 1000} s`));
    });
    this.startNext();
  }

  /** Ends the attempts that are still running. */
  stop(): void {
    this.done = true;
    this.deadline.cancel();
    this.nextTimer?.cancel();
    for (const driver of this.attempts.keys()) this.drop(driver);
  }

  private get anyHeard(): boolean {
    return [...this.attempts.keys()].some(({ core }) => core.handshake.serverHeard);
  }

  private fail(error: Error): void {
    this.stop();
    this.reject(error);
  }

  private startNext(): void {
    const { platform, config, name } = this.setup;
    const candidate = this.candidates.shift();
    this.nextTimer?.cancel();
    if (candidate) {
      this.start(candidate, config.versions[0], false);
      const { status, quotaBytes } = this.candidates.at(0)?.options ?? {};
      const delayMs = status === 'backup' || quotaBytes !== undefined ? SPARED_ATTEMPT_DELAY_MS : ATTEMPT_DELAY_MS;
      this.nextTimer = platform.clock.setTimer(delayMs, () => this.startNext());
    } else if (this.attempts.size + this.opening === 0) {
      this.fail(new QuicError('ERR_QUIC_UNREACHABLE', `cannot reach ${name}: ${this.lastFailure}`));
    }
  }

  private start(candidate: Candidate, version: Version, afterVersionNegotiation: boolean): void {
    const { setup } = this;
    const { platform } = setup;
    const onOpen = (socket: ClientSocket): void => {
      this.opening--;
      try {
        if (this.done) return;
        const token = takeToken(platform, this.tokenKey(candidate, version));
        const tuple = socket.tupleTo(candidate.remote);
        const core = createClient({ ...setup, version, token, afterVersionNegotiation }, tuple, platform.clock.nowMs());
        this.run(new Driver(core, platform), socket, candidate);
      } catch (error) {
        this.fail(error as Error);
      } finally {
        if (!socket.driver) socket.socket.close();
      }
    };
    this.opening++;
    ClientSocket.open(platform, candidate.end).then(onOpen, (error: unknown) => {
      this.opening--;
      if (!this.done) this.giveWay((error as Error).message);
    });
  }

  private run(driver: Driver, socket: ClientSocket, candidate: Candidate): void {
    const { platform, prepare } = this.setup;
    this.attempts.set(driver, socket);
    socket.driver = driver;
    socket.onFailure = (code) => {
      platform.defer(() => {
        if (!this.attempts.has(driver)) return;
        this.drop(driver);
        this.giveWay(`sending to ${formatAddress(candidate.remote)} fails with ${code}`);
      });
    };
    driver.listen({ onEvent: (event) => this.onEvent(event, driver, candidate) });
    driver.wake();
    if (driver.core.handshake.earlyKeys) return;
    driver.transmit();
    prepare();
  }

  private giveWay(failure: string): void {
    this.lastFailure = failure;
    this.startNext();
  }

  private onEvent(event: ConnectionEvent, driver: Driver, candidate: Candidate): void {
    const { platform, config, paths } = this.setup;
    if (event.type === 'token') storeToken(platform, this.tokenKey(candidate, driver.core.context.version), event.data);
    const socket = this.attempts.get(driver);
    if (!socket) return;
    if (event.type === 'handshake-complete' || event.type === 'early-data') {
      this.attempts.delete(driver);
      this.stop();
      const manager = new PathManager(driver, socket, candidate.options, paths, candidate.server);
      driver.listen(manager);
      this.resolve(new Connection(driver, manager));
      driver.holdEvents();
      manager.onEvent(event);
    } else if (event.type === 'close') {
      const { error = new QuicError('ERR_QUIC_CLOSED', 'the server closed the connection', { remote: true }) } = event;
      const version =
        error instanceof VersionNegotiationError && config.versions.find(({ id }) => error.versionIds.includes(id));
      if (error.code === 'ERR_QUIC_HANDSHAKE_TIMEOUT') return;
      this.drop(driver);
      if (version) this.start(candidate, version, true);
      else this.fail(error);
    }
  }

  private drop(driver: Driver): void {
    const { core } = driver;
    // An application's close would reach the server as APPLICATION_ERROR, and count as a failed handshake.
    core.termination.fail(new TransportError('NO_ERROR', 'the attempt is given up'), driver.nowMs);
    driver.transmit();
    core.context.trace?.end();
    this.attempts.get(driver)?.socket.close();
    this.attempts.delete(driver);
    driver.finish();
  }

  /** A token is for one server and version, and would link two of our addresses if shown from another. */
  private tokenKey({ end }: Candidate, version: Version): string {
    return `${this.setup.name} ${version.number} ${end.address}`;
  }
}

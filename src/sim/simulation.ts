import { setImmediate as nextTurn, setTimeout as realDelay } from 'node:timers/promises';
import { isIPv6 } from '../core/address.js';
import { QuicError } from '../core/errors.js';
import { CE, NOT_ECT } from '../core/recovery/ecn.js';
import { cipherProvider } from '../runtime/fast-path.js';
import type { Clock, Platform } from '../runtime/platform.js';
import { createCertificate } from '../runtime/self-signed.js';
import { AccessLink, type AccessLinkSettings } from './access-link.js';
import { Host, type Attachment, type Datagram } from './host.js';
import type { Lane } from './lane.js';
import { SeededRandom } from './random.js';
import { VirtualClock } from './virtual-clock.js';

export interface SimulationOptions {
  /** Fixes every random choice of the links and of the protocol. The default is 1. */
  seed?: number;
  links: readonly AccessLinkSettings[];
  /** `run` fails when this much virtual time has passed. The default is one hour. */
  limitMs?: number;
}

const SERVER_NAME = 'server.test';
const SERVER_ADDRESSES = ['10.9.0.1', 'fd00:9::1', '10.9.0.2', 'fd00:9::2'];
const SERVER_PORT = 4433;
/** A real machine notices a change of its interfaces only when it next looks. */
const INTERFACE_NOTICE_MS = 125;
/** How long to wait for real work, such as reading a file, when nothing virtual is left to happen. */
const REAL_PATIENCE_MS = 2000;

/** Ed25519 signatures have one size, so that every handshake has the same packets. */
let sharedCertificate: Promise<{ cert: string; key: string }> | undefined;

/** A client and a server joined by emulated links, on which the real stack runs in virtual time. */
export class Simulation {
  readonly links: readonly AccessLink[];
  /** The server's address as an origin. */
  readonly url = `https://${SERVER_ADDRESSES[0]}:${SERVER_PORT}`;
  /** @internal Sees each datagram as it enters a link, and drops it by returning false. */
  tap: ((datagram: Datagram, direction: 'up' | 'down', link: AccessLink) => boolean | undefined) | undefined;
  /** @internal */
  readonly hosts: { readonly client: Host; readonly server: Host };
  readonly #clock = new VirtualClock();
  readonly #random: SeededRandom;
  readonly #limitMs: number;
  #certificate: { cert: string; key: string } | undefined;

  constructor({ seed = 1, links, limitMs = 3_600_000 }: SimulationOptions) {
    const clock = this.#clock;
    const startMs = Date.now();
    const host = (name: string, attachment: Omit<Attachment, 'lookup'>): Host => {
      const environment = {
        ciphers: cipherProvider,
        randomBytes: new SeededRandom(seed, name).bytes,
        wallClockMs: () => startMs + clock.nowMs(),
      };
      return new Host(clock, environment, {
        ...attachment,
        lookup: (wanted) => (wanted === SERVER_NAME ? SERVER_ADDRESSES : []),
      });
    };
    const notice = (): void => void clock.setTimer(INTERFACE_NOTICE_MS, () => this.hosts.client.onInterfaceChange());
    this.#limitMs = limitMs;
    this.#random = new SeededRandom(seed, 'network');
    this.links = links.map(
      (settings, index) =>
        new AccessLink(settings, index, clock, new SeededRandom(seed, `link ${index}`).fraction, notice),
    );
    this.hosts = {
      client: host('client', {
        interfaces: () => this.links.flatMap((link) => link.addresses),
        send: (datagram) => this.#sendUp(datagram),
      }),
      server: host('server', {
        interfaces: () => SERVER_ADDRESSES.map((address) => ({ name: 'eth0', address })),
        send: (datagram) => this.#sendDown(datagram),
      }),
    };
  }

  get clock(): Clock {
    return this.#clock;
  }

  get nowMs(): number {
    return this.#clock.nowMs();
  }

  get client(): Platform {
    return this.hosts.client;
  }

  get server(): Platform {
    return this.hosts.server;
  }

  /** What `listen` needs to run on the simulated server. Available inside `run`. */
  get serverOptions(): { platform: Platform; port: number; cert: string; key: string } {
    if (!this.#certificate) throw new QuicError('ERR_QUIC_SIMULATION', 'the options are available only inside run()');
    const { cert, key } = this.#certificate;
    return { platform: this.server, port: SERVER_PORT, cert, key };
  }

  /** What `connect` needs to reach it from the simulated client. Available inside `run`. */
  get clientOptions(): { platform: Platform; host: string; port: number; ca: string; ecdhCurve: string } {
    // The default key share depends on the version of Node, and with it the size of the first flight.
    return {
      platform: this.client,
      host: SERVER_ADDRESSES[0],
      port: SERVER_PORT,
      ca: this.serverOptions.cert,
      ecdhCurve: 'X25519',
    };
  }

  /** Runs an action at this virtual time, counted from the start. */
  at(timeMs: number, action: () => void): void {
    this.#clock.setTimer(timeMs - this.nowMs, action);
  }

  sleep(durationMs: number): Promise<void> {
    return new Promise((resolve) => this.#clock.setTimer(durationMs, resolve));
  }

  /** Moves virtual time on until `main` settles. Time does not wait for real I/O, so read files beforehand. */
  async run<T>(main: () => Promise<T>): Promise<T> {
    sharedCertificate ??= createCertificate({ names: [SERVER_NAME, ...SERVER_ADDRESSES], keyType: 'ed25519' });
    this.#certificate = await sharedCertificate;
    const state = { settled: false };
    const result = main();
    const settle = (): boolean => (state.settled = true);
    result.then(settle, settle);
    for (let waitedMs = 0; ;) {
      // Node's streams and promises run between any two events.
      await nextTurn();
      if (state.settled) return result;
      if (this.nowMs > this.#limitMs)
        throw new QuicError('ERR_QUIC_SIMULATION', `not done after ${this.#limitMs / 1000} s of virtual time`);
      if (this.#clock.step()) waitedMs = 0;
      else if ((waitedMs += 10) <= REAL_PATIENCE_MS) await realDelay(10);
      else
        throw new QuicError(
          'ERR_QUIC_SIMULATION',
          `nothing is left to happen at ${this.nowMs.toFixed(0)} ms, and the run is not done`,
        );
    }
  }

  #sendUp(datagram: Datagram): string | undefined {
    const link = this.links.find(({ addresses }) =>
      addresses.some(({ address }) => address === datagram.source.address),
    );
    if (!link || link.sendError) return link?.sendError ?? 'EADDRNOTAVAIL';
    if (this.tap?.(datagram, 'up', link) === false || !SERVER_ADDRESSES.includes(datagram.destination.address))
      return undefined;
    this.#carry(link.up, { ...datagram, source: link.translateOut(datagram.source) }, (arrived) =>
      this.hosts.server.receive(arrived),
    );
    return undefined;
  }

  #sendDown(datagram: Datagram): undefined {
    const link = this.links.find((each) => each.leadsTo(datagram.destination.address));
    if (!link || this.tap?.(datagram, 'down', link) === false) return;
    this.#carry(link.down, datagram, (arrived) => {
      const destination = link.translateIn(arrived.destination);
      if (destination) this.hosts.client.receive({ ...arrived, destination });
    });
  }

  #carry(lane: Lane, datagram: Datagram, deliver: (datagram: Datagram) => void): void {
    const mode = datagram.ecn === NOT_ECT ? 'pass' : lane.settings.ecn;
    const headerBytes = isIPv6(datagram.source.address) ? 48 : 28;
    if (mode === 'drop') return;
    lane.send(headerBytes + datagram.data.length, ({ congested, corrupted }) => {
      const data = corrupted ? Buffer.from(datagram.data) : datagram.data;
      if (corrupted)
        data[Math.floor(this.#random.fraction() * data.length)] ^= 1 + Math.floor(this.#random.fraction() * 255);
      const marked = mode === 'mark' && congested ? CE : datagram.ecn;
      deliver({ ...datagram, data, ecn: mode === 'clear' ? NOT_ECT : marked });
    });
  }
}

import type { SocketAddress } from '../core/address.js';
import { isLocal, type LocalEnd } from './local-ends.js';
import type { PathOptions } from './path.js';
import type { Platform, Timer } from './platform.js';

/** How long a silent attempt runs before the next has its turn (RFC 8305, section 5). */
const TURN_MS = 100;
/** The same, before a link that the application would rather spare. */
const SPARED_TURN_MS = 250;
/** The first link's lead in a race. It wins a tie, and a server next door sees no second handshake. */
const HEAD_START_MS = 2;
/** A link that has won before may take this many times as long before it is raced again. */
const WINNER_PATIENCE = 1.5;
/** Each costs the server a key exchange and a signature. */
const MAX_RIVALS = 3;
/** RFC 6555, section 4.2. */
const RESULT_LIFETIME_MS = 600_000;
const MAX_RESULTS = 256;

/** One way to try: a link and one of the server's addresses. */
export interface Candidate {
  readonly options: PathOptions;
  readonly end: LocalEnd;
  /** Where the packets go, and the address that paths use unless they name their own. */
  readonly remote: SocketAddress;
  readonly server: SocketAddress;
}

/** How the last race of the same links to the same server ended. */
interface Result {
  /** The winner's place among them, or undefined if the server has no multipath. */
  readonly place: number | undefined;
  readonly handshakeMs: number;
  readonly expiresMs: number;
}

const resultsByPlatform = new WeakMap<Platform, Map<string, Result>>();

function isSpared({ status, quotaBytes }: PathOptions): boolean {
  return status === 'backup' || quotaBytes !== undefined;
}

function linkOf({ end }: Candidate): string {
  return end.interface ?? end.address;
}

/** The first candidate, and one to the same address on each other link that the application has no wish to spare. */
function findRunners([first, ...others]: readonly Candidate[]): Candidate[] {
  const anyPriority = [first, ...others].some(({ options }) => options.priority);
  const runners = [first];
  for (const candidate of others) {
    const { options, server } = candidate;
    const wanted = !isSpared(options) && (Boolean(options.priority) || !anyPriority);
    const isNewLink = !runners.some((runner) => linkOf(runner) === linkOf(candidate));
    if (wanted && isNewLink && server.address === first.server.address) runners.push(candidate);
  }
  return runners.slice(0, 1 + MAX_RIVALS);
}

/**
 * Says when to try which candidate. They take turns, so a dead link or address costs a tenth of a second.
 *
 * Every other path waits for the handshake, so it belongs on the link with the lowest RTT. Rivals on the other links
 * therefore start ahead of their turn. The winner is remembered, and starts alone the next time.
 */
export class DialOrder {
  private readonly waiting: Candidate[];
  private readonly runners: readonly Candidate[];
  private readonly results: Map<string, Result>;
  private readonly key: string;
  private readonly lastResult: Result | undefined;
  private readonly startsMs = new Map<Candidate, number>();
  private readonly rivals = new Set<Candidate>();
  private lastTurnMs = 0;
  private turnTimer: Timer | undefined;
  private raceTimer: Timer | undefined;

  constructor(
    private readonly platform: Platform,
    candidates: readonly Candidate[],
    offersMultipath: boolean,
    private readonly start: (candidate: Candidate) => void,
  ) {
    const { server } = candidates[0];
    this.runners = offersMultipath && !isLocal(server.address, platform.interfaces()) ? findRunners(candidates) : [];
    this.results = resultsByPlatform.get(platform) ?? new Map<string, Result>();
    resultsByPlatform.set(platform, this.results);
    this.key = [server.address, server.port, ...this.runners.map(({ end }) => end.address)].join(' ');
    const result = this.results.get(this.key);
    this.lastResult = result && platform.clock.nowMs() < result.expiresMs ? result : undefined;
    const winner = this.runners.at(this.lastResult?.place ?? 0) ?? candidates[0];
    this.waiting = [winner, ...candidates.filter((candidate) => candidate !== winner)];
  }

  /** Gives the next candidate its turn now. Returns false if there is none. */
  advance(): boolean {
    const candidate = this.waiting.at(0);
    if (!candidate) return false;
    this.lastTurnMs = this.platform.clock.nowMs();
    this.launch(candidate);
    return true;
  }

  /**
   * An attempt's first packet has left. The race begins unless the server is heard within the head start. `onWaiting`
   * is called when no rival is about to start, which slow work would hold up.
   */
  onSent(isHeard: () => boolean, onWaiting: () => void): void {
    const { platform, lastResult } = this;
    if (this.raceTimer) return;
    if (this.runners.length < 2 || (lastResult && lastResult.place === undefined)) {
      onWaiting();
      return;
    }
    const race = (): void => {
      if (isHeard()) return;
      for (const rival of this.runners.filter(
        (runner) => !this.startsMs.has(runner) && this.waiting.includes(runner),
      )) {
        this.rivals.add(rival);
        this.launch(rival);
      }
      platform.defer(onWaiting);
    };
    const delayMs = HEAD_START_MS + WINNER_PATIENCE * (lastResult?.handshakeMs ?? 0);
    // Deferring lets the sockets be read first.
    this.raceTimer = platform.clock.setTimer(delayMs, () => platform.defer(race));
  }

  /** Whether the candidate started ahead of its turn. */
  isRival(candidate: Candidate): boolean {
    return this.rivals.has(candidate);
  }

  /** Makes a rival wait for its turn after all. Returns false for any other candidate. */
  sendBack(candidate: Candidate): boolean {
    if (!this.rivals.delete(candidate)) return false;
    this.waiting.unshift(candidate);
    this.awaitTurn();
    return true;
  }

  remember(winner: Candidate, hasMultipath: boolean): void {
    const { results, key, runners } = this;
    const place = hasMultipath ? runners.indexOf(winner) : undefined;
    if (runners.length < 2 || place === -1 || (this.lastResult && this.lastResult.place === place)) return;
    const nowMs = this.platform.clock.nowMs();
    const handshakeMs = nowMs - (this.startsMs.get(winner) ?? nowMs);
    results.set(key, { place, handshakeMs, expiresMs: nowMs + RESULT_LIFETIME_MS });
    const [oldest] = results.keys();
    if (results.size > MAX_RESULTS) results.delete(oldest);
  }

  stop(): void {
    this.waiting.length = 0;
    this.turnTimer?.cancel();
    this.raceTimer?.cancel();
  }

  private launch(candidate: Candidate): void {
    this.waiting.splice(this.waiting.indexOf(candidate), 1);
    this.startsMs.set(candidate, this.platform.clock.nowMs());
    this.awaitTurn();
    this.start(candidate);
  }

  private awaitTurn(): void {
    const { clock } = this.platform;
    const next = this.waiting.at(0);
    this.turnTimer?.cancel();
    if (!next) return;
    const dueMs = this.lastTurnMs + (isSpared(next.options) ? SPARED_TURN_MS : TURN_MS);
    this.turnTimer = clock.setTimer(Math.max(0, dueMs - clock.nowMs()), () => this.advance());
  }
}

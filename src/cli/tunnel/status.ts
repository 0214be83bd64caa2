import type { Connection, Path } from '../../index.js';
import type { Tunnel } from '../../tunnel/index.js';
import { describeError } from '../errors.js';
import { conditionOf, isTerminal, linkName, LiveRows, RateMeter, REDRAW_MS, unusedRows } from '../progress.js';
import { rationed } from './log.js';

/** Tells on standard error what a tunnel does: in plain lines, and on a terminal with its paths live below them. */
export class Status {
  private readonly rows = isTerminal(2) ? new LiveRows(process.stderr) : undefined;
  private readonly meters = new WeakMap<Path, { down: RateMeter; up: RateMeter }>();
  private readonly timer: NodeJS.Timeout | undefined;
  /** Outlasts an outage, so that its silent paths stay in view. */
  private connection: Connection | undefined;
  /** The reason last given for having no connection. */
  private trouble: string | undefined;

  constructor(
    private readonly tunnel: Tunnel,
    private readonly relay: string,
  ) {
    const logFlow = rationed((line) => this.log(line));
    tunnel.on('connect', (connection) => this.onConnect(connection));
    tunnel.on('disconnect', (error) => this.onDisconnect(describeError(error)));
    tunnel.on('flowError', (error) => logFlow(describeError(error)));
    this.timer = this.rows && setInterval(() => this.draw(), REDRAW_MS).unref();
  }

  /** The rows are taken away, and come back below the line. */
  log(line: string, print = console.error): void {
    this.rows?.draw([]);
    print(line);
  }

  stop(): void {
    clearInterval(this.timer);
    this.rows?.draw([]);
  }

  private onConnect(connection: Connection): void {
    this.trouble = undefined;
    this.log(`Connected to ${this.relay}${connection.dialect ? '' : ', without multipath'}`);
    if (connection === this.connection) return;
    this.connection = connection;
    if (this.rows) return;
    const told = new Map<string, string>();
    const onPath = (path: Path): void => {
      const [name, condition] = [linkName(path), conditionOf(path)];
      // A dead link is tried again and again, which is no news.
      if (condition === 'validating' || condition === (told.get(name) ?? 'closed') || connection.closed) return;
      told.set(name, condition);
      this.log(`Path ${name} is ${condition}${path.closeReason ? ` (${path.closeReason})` : ''}`);
    };
    connection.paths.forEach(onPath);
    connection.on('path', onPath);
  }

  private onDisconnect(reason: string): void {
    if (reason !== this.trouble) this.log(`Not connected: ${reason}; trying again`);
    this.trouble = reason;
  }

  private draw(): void {
    const { tunnel, connection } = this;
    const state = tunnel.connection ? 'connected' : connection ? 'reconnecting' : 'connecting';
    const headline = `${this.relay}  ${state}  ${tunnel.openFlows} ${tunnel.openFlows === 1 ? 'flow' : 'flows'}`;
    const paths = connection?.paths ?? [];
    const width = Math.max(...paths.map((path) => linkName(path).length));
    const unused = connection?.closed === false ? unusedRows(connection) : [];
    this.rows?.draw([headline, ...paths.map((path) => this.pathRow(path, width)), ...unused]);
  }

  private pathRow(path: Path, nameWidth: number): string {
    const nowMs = performance.now();
    const { bytesReceived, bytesSent, rttMs } = path.stats();
    const meters = this.meters.get(path) ?? {
      down: new RateMeter(nowMs, bytesReceived),
      up: new RateMeter(nowMs, bytesSent),
    };
    this.meters.set(path, meters);
    const rates = `${meters.down.read(nowMs, bytesReceived).padStart(12)} down  ${meters.up.read(nowMs, bytesSent).padStart(12)} up`;
    return `  ${linkName(path).padEnd(nameWidth)}  ${rates}  ${rttMs.toFixed(0).padStart(4)} ms  ${conditionOf(path)}`;
  }
}

import type { Path as CorePath } from '../core/paths/path.js';
import type { Egress, FourTuple } from '../core/paths/route.js';
import type { ClientSocket } from './client-socket.js';
import type { Driver } from './driver.js';
import type { LocalEnd } from './local-ends.js';

/** The sockets of one client connection, each open for as long as a route uses it. */
export class ClientSockets {
  private readonly open = new Map<Egress, ClientSocket>();
  private readonly ends = new WeakMap<Egress, LocalEnd>();
  private keepAlive = true;
  private closed = false;

  constructor(private readonly driver: Driver) {}

  add(client: ClientSocket): ClientSocket {
    const { socket } = client;
    client.driver = this.driver;
    client.onFailure = () => this.onFailure(socket);
    socket.setRef(this.keepAlive);
    this.open.set(socket, client);
    this.ends.set(socket, client.end);
    if (this.closed) this.close(client);
    return client;
  }

  endOf({ socket }: FourTuple): LocalEnd | undefined {
    return this.ends.get(socket);
  }

  setRef(keepAlive: boolean): void {
    this.keepAlive = keepAlive;
    for (const { socket } of this.open.values()) socket.setRef(keepAlive);
  }

  close(client: ClientSocket | undefined): void {
    if (client && this.open.delete(client.socket)) client.socket.close();
  }

  closeIfUnused({ socket }: FourTuple): void {
    const used = this.driver.core.paths.open.some((path) =>
      path.routes.all.some((route) => route.tuple.socket === socket),
    );
    if (!used) this.close(this.open.get(socket));
  }

  /** Packets that were on their way when a path closed are still worth having (multipath, section 3.4). */
  closeLater(path: CorePath): void {
    this.driver.platform.clock.setTimer(3 * path.ptoMs, () => {
      for (const { tuple } of path.routes.all) this.closeIfUnused(tuple);
    });
  }

  closeAll(): void {
    this.closed = true;
    for (const client of this.open.values()) this.close(client);
  }

  /** A path whose sends fail need not wait for a timeout to lose its data to the others. */
  private onFailure(socket: Egress): void {
    const { core, nowMs } = this.driver;
    const path = core.paths.open.find((each) => each.route.tuple.socket === socket);
    if (!path?.liveness.responsive || !core.context.handshakeConfirmed) return;
    path.liveness.suspect(nowMs);
    this.driver.wake();
  }
}

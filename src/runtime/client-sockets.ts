import { formatAddress, sameAddress, type SocketAddress } from '../core/address.js';
import type { Path as CorePath } from '../core/paths/path.js';
import type { Egress, FourTuple } from '../core/paths/route.js';
import { ClientSocket } from './client-socket.js';
import type { Driver } from './driver.js';
import type { Link } from './link.js';
import { findEnd } from './local-ends.js';
import { hasReplacement, pathError, type PathAddresses } from './path.js';
import type { InterfaceAddress } from './platform.js';

/** The sockets of one client connection, each open for as long as a route uses it. */
export class ClientSockets {
  private readonly live = new Set<ClientSocket>();
  private readonly known = new WeakMap<Egress, ClientSocket>();
  private readonly handshakeAddress: SocketAddress;
  private keepAlive = true;
  private closed = false;

  constructor(
    private readonly driver: Driver,
    first: ClientSocket,
  ) {
    this.handshakeAddress = driver.core.paths.first.route.tuple.remote;
    this.add(first);
  }

  /** Whether the server takes no other source address there (RFC 9000, section 18.2; multipath, section 2.2). */
  isForbidden(remote: SocketAddress): boolean {
    return this.driver.core.context.peerParameters.disableActiveMigration && sameAddress(remote, this.handshakeAddress);
  }

  async open(
    local: PathAddresses,
    remote: SocketAddress,
    interfaces: readonly InterfaceAddress[],
  ): Promise<ClientSocket> {
    const { platform } = this.driver;
    const end = await findEnd(platform, local, remote.address, interfaces);
    if (!end) throw pathError(`no local address can reach ${formatAddress(remote)}`);
    const client = await ClientSocket.open(platform, end).catch((error: unknown) => {
      throw pathError(`cannot send from ${end.address}: ${(error as Error).message}`);
    });
    this.add(client);
    return client;
  }

  of({ socket }: FourTuple): ClientSocket | undefined {
    return this.known.get(socket);
  }

  setRef(keepAlive: boolean): void {
    this.keepAlive = keepAlive;
    for (const { socket } of this.live) socket.setRef(keepAlive);
  }

  closePending(link: Link): void {
    if (typeof link.pending === 'object') this.close(link.pending);
    link.pending = undefined;
  }

  closeIfUnused(tuple: FourTuple): void {
    const client = this.of(tuple);
    const used = this.driver.core.paths.open.some((path) =>
      path.routes.all.some((route) => route.tuple.socket === tuple.socket),
    );
    if (client && !used) this.close(client);
  }

  /** Packets that were on their way when a path closed are still worth having (multipath, section 3.4). */
  closeLater(path: CorePath): void {
    this.driver.platform.clock.setTimer(3 * path.ptoMs, () => {
      for (const { tuple } of path.routes.all) this.closeIfUnused(tuple);
    });
  }

  closeAll(): void {
    this.closed = true;
    for (const client of this.live) this.close(client);
  }

  private add(client: ClientSocket): void {
    const { socket } = client;
    client.driver = this.driver;
    client.onFailure = () => this.onFailure(socket);
    socket.setRef(this.keepAlive);
    this.live.add(client);
    this.known.set(socket, client);
    if (this.closed) this.close(client);
  }

  private close(client: ClientSocket): void {
    if (this.live.delete(client)) client.socket.close();
  }

  /** A path whose sends fail need not wait for a timeout to lose its data, or its path ID, to the others. */
  private onFailure(socket: Egress): void {
    const { core, nowMs } = this.driver;
    const path = core.paths.open.find((each) => each.route.tuple.socket === socket);
    if (!path || !core.termination.isOpen) return;
    if (!path.opened && hasReplacement(core, path)) core.paths.close(path, 'unreachable');
    else if (path.liveness.responsive && core.context.handshakeConfirmed) path.liveness.suspect(nowMs);
    else return;
    this.driver.wake();
  }
}
